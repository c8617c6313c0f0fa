"""Reading the rows of versions 0.1.0 and 0.2.0, which named no faults."""

from torchvqa.scoring import result_files
from torchvqa.scoring.records import UNCHECKED, Record


def _with_faults(record: Record) -> Record:
    """Those that its status, spans and slips show. Its pair was not checked for the others."""
    if record.get("version") not in ("0.1.0", "0.2.0"):
        return record
    found = {span["kind"] for span in record.get("spans", [])}
    found |= {slip["kind"] for slip in record.get("slips", [])} & {"dropped", "frozen"}
    found |= {"damaged"} if record["status"] == "partial" else set()
    return record | {"faults": sorted(found), UNCHECKED: True}


result_files.upgrades.append(_with_faults)
