"""What the readers of all kinds of problem ask of their network."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from wdnopt.errors import InputError, listing
from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.files.text import GUESSED_ENCODINGS


def check_diameters(network: Network, sized: Collection[int] = ()) -> None:
    """Only a pipe that is to be sized may come without a diameter."""
    names = [network.link_ids[pipe] for pipe in network.pipes if network.diameter_m[pipe] == 0 and pipe not in sized]
    if names:
        remedy = "Let them be sized, or give them a diameter" if sized else "Give them a diameter"
        raise InputError(
            f"{network.name}: these pipes have diameter 0 and are not sized: {listing(names)}. {remedy} in that file."
        )


@contextmanager
def explaining_encodings(network: Network, reading: Reading) -> Iterator[None]:
    """Where an id beyond ASCII is not found, add to the message which files' encodings had to be guessed."""
    try:
        yield
    except InputError as error:
        guessed = dict(reading.guessed)
        if network.file.encoding in GUESSED_ENCODINGS and not reading.encoding:
            guessed[Path(network.name).name] = network.file.encoding
        is_about_id = any(cause in str(error) for cause in ('" is not a', "cannot take the id"))
        if not guessed or not is_about_id or all(text.isascii() for text in str(error).split('"')[1::2]):
            raise
        notes = "".join(f" {name} is not UTF-8, and was read as {encoding}." for name, encoding in guessed.items())
        raise InputError(
            f'{error}{notes} If that is wrong, name the code page at the top of the problem file: encoding = "gbk", '
            '"cp1251" or another.'
        ) from None
