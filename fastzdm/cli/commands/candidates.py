"""`fastzdm candidates`."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from fastzdm.cli.table_options import TableOptions
from fastzdm.errors import InputError


def candidates(
    localisations: Annotated[
        Path, Parameter(help="A table of localisations, or a folder with a file a burst.")
    ],
    /,
    *,
    archive: str,
    out: Path,
    radius: float | None = None,
    force: bool = False,
    table: TableOptions = TableOptions(),  # noqa: B008
) -> None:
    """Fetch the galaxies around many bursts, as tables that need no network. Run again to resume.

    Parameters
    ----------
    archive
        legacy, panstarrs or auto. The positions are sent there.
    out
        The folder for the tables.
    radius
        Arcsec to search about every burst. Without it, each gets the radius that it needs.
    force
        Replace different tables in that folder.
    """
    from fastzdm.inference.parallel.progress import progress_bar
    from fastzdm.io.archives.reader import PREFIX, find_galaxies, with_archive_keys
    from fastzdm.io.archives.replies import is_first_rank
    from fastzdm.io.archives.writer import write_found
    from fastzdm.io.files.settings import checked
    from fastzdm.io.images.reader import ImagesSpec, read_localisations
    from fastzdm.io.tables.column_set import remedies_as_flags

    if not is_first_rank():
        return
    keys = {"localisations": localisations, "candidates": PREFIX + archive, "radius": radius}
    spec = with_archive_keys(checked(ImagesSpec, keys | table.keys(), "", ""))
    with remedies_as_flags():
        located, _ = read_localisations(spec, None, Path())
    if not len(located.frb):
        raise InputError("no burst is localised here", file=localisations)
    with progress_bar("Searching", len(located.frb)) as advance:
        found = find_galaxies(spec, located, lambda: advance(1))
    found.warn_of_no_image(located)
    lines = write_found(found, located, spec, out, force)
    print(*found.notes, sep="\n", file=sys.stderr)
    imaged = f"{len(found.imaged.frb):,} of {len(located.frb):,} bursts have an image"
    print(f"{imaged}. Wrote {out}; for a run file in the current folder:\n", file=sys.stderr)
    print(lines, end="")
