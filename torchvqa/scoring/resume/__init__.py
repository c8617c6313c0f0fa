"""Going on with a result file where a run stopped."""
