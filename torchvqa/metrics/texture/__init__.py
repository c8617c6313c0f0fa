"""The three metrics of a dead-leaves chart: ``tpr``, ``phtd`` and ``petd``."""
