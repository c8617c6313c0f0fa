"""Score tables, fitting heads on them, and agreement with their scores."""

from torchvqa.compat import feature_cache as _feature_cache  # noqa: F401
from torchvqa.evaluation.cache import FeatureCache
from torchvqa.evaluation.comparison import Candidate, Evaluation, Outcome, evaluate
from torchvqa.evaluation.measuring import Measurements, measure_table
from torchvqa.evaluation.noise_tuning import NoiseStudy, study_noise
from torchvqa.evaluation.picking import Complexity, clip_complexity, pick_clips
from torchvqa.evaluation.rate_quality import RateCurves, bd_rate, rate_curves
from torchvqa.evaluation.significance import Errors, p_values
from torchvqa.evaluation.splits import source_splits
from torchvqa.evaluation.statistics import Agreement, agreement, bootstrap
from torchvqa.tables.score_tables import ScoreTable, read_scores

__all__ = [
    "Agreement",
    "Candidate",
    "Complexity",
    "Errors",
    "Evaluation",
    "FeatureCache",
    "Measurements",
    "NoiseStudy",
    "Outcome",
    "RateCurves",
    "ScoreTable",
    "agreement",
    "bd_rate",
    "bootstrap",
    "clip_complexity",
    "evaluate",
    "measure_table",
    "p_values",
    "pick_clips",
    "rate_curves",
    "read_scores",
    "source_splits",
    "study_noise",
]
