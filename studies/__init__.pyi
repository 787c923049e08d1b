from .assessment import assess as assess
from .exports import export as export
from .prediction import predict as predict
from .runner import KINDS as KINDS
from .runner import run as run
from .runner import template as template
