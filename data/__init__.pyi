from .errors import InputError as InputError
from .hazard.curves import Hazard as Hazard
from .hazard.curves import hazard_curve as hazard_curve
from .hazard.reader import read_hazard as read_hazard
from .records.motions import read_motion as read_motion
from .results.file import open_result as open_result
from .results.file import quantities as quantities
from .results.file import summary as summary
