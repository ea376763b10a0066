"""What the columns of a table of galaxies may hold, and the headings that say so."""

from fastzdm.io.images.bands import BAND, EBV, EXTINCTION, TRANSMISSION
from fastzdm.io.tables.burst_names import BURST_NAME
from fastzdm.io.tables.mapping.joined_positions import POSITION
from fastzdm.io.tables.mapping.redshift_kinds import Z_KIND
from fastzdm.io.tables.notation.headings import Quantity
from fastzdm.io.tables.sky_positions import DEC, RA

LABEL = Quantity("galaxy", "candidate", "label", "ls_id", "objID", "name", "ID")
VAGUE_SIZES = ("size", "phi")
SIZE = Quantity(
    "ang_size", "angular_size", "half_light", "half_light_radius", "r_half", "r_eff", "r_e", "r50",
    "effective_radius", *VAGUE_SIZES,
    like=r"half|\br ?(e|eff|50|h)\b|\bhlr\b|flux radius", unlike=r"err|kpc|\bpc\b|ivar",
)  # fmt: skip
MAGNITUDE = Quantity(
    "mag", "magnitude", "mag_auto", "m",
    like=r"\bmag|mag\b", unlike=r"err|^e |abs|lim|psf|fiber|aper",
)  # fmt: skip
SEPARATION = Quantity("separation", "sep", "ang_sep", "angular_separation")

_Z = r"(\bz|redshift)"
_ERROR = r"(err|\bstd|\bsig|\bunc|^e |^dz\b|\bivar)"
_PHOT = r"(?=.*(phot|\bz ?ph(\d|\b)|\bpz\b))"
_FLAG = r"(flag|type|kind|method|source|\bsrc|qual|warn|conf)"
SPECTROSCOPIC = ("z_spec", "spec_z")
REDSHIFT = Quantity(
    "z", "redshift", *SPECTROSCOPIC,
    like=r"\bc?z\b|redshift|\bz(s|sp|spec|best|host|gal|hel|helio|cmb|obs)(\d|\b)"
    r"|\b(spec|host|best)z\b|^z\d$",
    unlike=rf"{_ERROR}|{_FLAG}|{_PHOT}|mag|flux|band|fail|\bref",
)  # fmt: skip
Z_ERROR = Quantity(
    "z_err", "z_error", "e_z", "sigma_z", "redshift_err", "redshift_error",
    like=rf"(?=.*({_Z}|^dz\b)).*{_ERROR}", unlike=rf"{_PHOT}|mag|flux",
)  # fmt: skip
Z_PHOT = Quantity(
    "z_phot", "photo_z", "z_photo", "z_phot_median", "z_phot_mean",
    like=rf"{_PHOT}.*(z|redshift)", unlike=rf"{_ERROR}|{_FLAG}|[lu] ?(68|95)|mag|flux|^p ",
)  # fmt: skip
Z_PHOT_ERROR = Quantity(
    "z_phot_err", "z_phot_error", "z_phot_std", "photo_z_err", "e_z_phot",
    like=rf"{_PHOT}(?=.*z).*{_ERROR}",
)  # fmt: skip
Z_BOUNDS = (Quantity("z_phot_l68", "z_l68"), Quantity("z_phot_u68", "z_u68"))
Z_SIDES = tuple(
    Quantity(*(f"{z}_err_{side}" for z in ("z", "z_phot") for side in sides))
    for sides in (("low", "lo", "lower", "minus"), ("high", "hi", "upper", "up", "plus"))
)
Z_FAILED = Quantity("z_failed", "redshift_failed")

AXIS_RATIO = Quantity("axis_ratio", "b_over_a", "b/a", "q", like="ellip|elong|ratio|^a b$")
POSITION_ANGLE = Quantity("position_angle", "pa", "pos_angle", like="angle|theta|orient")

QUANTITIES = (
    BURST_NAME, LABEL, RA, DEC, POSITION, SIZE, MAGNITUDE, BAND, EXTINCTION, TRANSMISSION, EBV,
    SEPARATION, REDSHIFT, Z_ERROR, Z_PHOT, Z_PHOT_ERROR, *Z_BOUNDS, *Z_SIDES, Z_KIND,
    Z_FAILED, AXIS_RATIO, POSITION_ANGLE,
)  # fmt: skip
