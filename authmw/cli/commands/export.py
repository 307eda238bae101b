"""`authmw export`: writing the users as CSV."""

import sys
from pathlib import Path

import click

from authmw.cli.target import pass_site
from authmw.cli.terminal import complain
from authmw.features.services import Services
from authmw.files.atomicfile import replace_file
from authmw.files.spreadsheet import csv_chunks
from authmw.transfer import exporting


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path),
    default="-",
    metavar="FILE",
    help="Write to this file instead of standard output.",
)
@click.option("--with-hashes", is_flag=True, help="Add the column password_hash.")
@pass_site
def export(site: Services, output: Path, with_hashes: bool) -> None:
    """Write the users as CSV, which `import csv` reads back."""
    chunks = csv_chunks(exporting.rows(site.context, with_hashes=with_hashes))
    if output == Path("-"):
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
    elif output.exists() and not output.is_file():  # a pipe or a device
        with output.open("wb") as stream:
            stream.writelines(chunks)
    elif output.exists() and site.database.file and output.samefile(site.database.file):
        raise click.BadParameter("that is the site's database.", param_hint="--output")
    else:
        file = output.resolve()
        try:
            replace_file(file, chunks, mode=0o600 if with_hashes else 0o666)
        except OSError as error:
            raise click.ClickException(f"Cannot write {file}: {error.strerror}.") from None
    if exporting.leaves_factors_out(site.context):
        complain(
            "Warning: second factors are not exported. Users imported from this file would have "
            "no two-factor authentication. To move a whole site, copy its database."
        )
