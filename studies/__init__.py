"""Studies: from a file of settings to a result tree, and from that to predictions and exports."""

from .assessment import assess
from .exports import export
from .prediction import predict
from .runner import KINDS, run, template

__all__ = ["KINDS", "assess", "export", "predict", "run", "template"]
