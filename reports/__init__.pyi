from .page.output import figures as figures
from .page.output import write as write
