"""The words for what can be wrong with a video. docs/faults.md says how each is found.

Any layer may use this module, and it imports nothing heavy.
"""

from typing import Literal, NamedTuple

Finder = Literal["decoder", "cambi", "glitch", "motion", "picture", "pair", "pictures"]


class Fault(NamedTuple):
    """What a word means, and what can find it.

    Attributes:
        finders: The decoder; the metric of that name; any comparison with a reference; or only a
            comparison that pairs frames by their ``pictures``.
        voids_limits: Whether a score says nothing about it, so that it breaks any limit.
    """

    meaning: str
    finders: tuple[Finder, ...]
    voids_limits: bool = False


FAULTS = {
    "banding": Fault("its smooth areas break into visible bands", ("cambi",)),
    "bars": Fault("its picture lies between bars", ("picture",)),
    "blank": Fault("some frames show nothing", ("glitch",)),
    "color": Fault("its colours are lost, swapped or shifted", ("pair",), voids_limits=True),
    "cropped": Fault("it shows only a part of its reference's picture, or the reverse", ("pair",)),
    "damaged": Fault("part of it, or of its reference, could not be decoded", ("decoder",)),
    "dark": Fault("it is too dark to see much", ("picture",)),
    "dropped": Fault("it skips frames of the reference", ("pictures",)),
    "flicker": Fault("its brightness flickers", ("glitch",)),
    "frozen": Fault("its picture stops while it should move", ("pictures", "glitch")),
    "incomplete": Fault(
        "over 5% of it or of its reference has no partner", ("pair",), voids_limits=True
    ),
    "interlaced": Fault("its frames are two fields, so motion is combed", ("picture",)),
    "mismatch": Fault("it is another video than its reference", ("pair",)),
    "overexposed": Fault("much of its picture is burnt out to white", ("picture",)),
    "rate": Fault("its frame rate is not its reference's", ("pair",)),
    "shaky": Fault("the camera shakes", ("motion",)),
    "shifted": Fault("its picture is moved aside from its reference's", ("pair",)),
    "static": Fault("nothing in it moves", ("motion",)),
    "stutter": Fault("its pictures are held so long that motion jerks", ("motion",)),
    "tags": Fault("its colour tags make a player show another picture", ("pair",)),
    "upscaled": Fault("it was enlarged from a smaller picture", ("picture",)),
}
