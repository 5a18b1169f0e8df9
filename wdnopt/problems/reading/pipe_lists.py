"""The pipes that a key of a problem file names: by their ids, in a table, or by a tag."""

from collections.abc import Sequence

from wdnopt.files.network import Network
from wdnopt.files.tables import Column, Layout, Reading, Table
from wdnopt.problems.reading.id_lists import id_in_cell, table_of, tagged
from wdnopt.problems.reading.spec import PipeList, TagSpec

# The patterns match whole headers, so that a list without a header does not lose a first row such as "Pipe 1".
_PIPE = r"pipes?|links?|mains?|rohr|leitung|conduite|tuberia|tubo|condotta|труба|管道|管段"
_LAYOUT = Layout(
    (
        Column("pipe", "pipe id", rf"^(id (of )?)?({_PIPE})( ?(ids?|name|label|no|nr|number|ref))?$"),
        Column("id", "pipe id", r"^((asset|model|element) )?id$"),
        Column("label", "pipe id", r"^(label|name)$"),
    ),
    {'the pipe\'s id (such as "pipe")': ["pipe", "id", "label"]},
    telling=r"\b(action|treatment|include\w*|selected|replace|keep)\b",  # every row counts, whatever these say
)


def listed_pipes(
    source: PipeList, network: Network, place: str, reading: Reading, keywords: Sequence[str] = ()
) -> list[int]:
    """Each pipe once, in the network's order. `keywords` are the words that the key takes besides."""
    if isinstance(source, TagSpec):
        return tagged(source, network, "pipe", place)
    if isinstance(source, list):
        return sorted({network.pipe(name, place) for name in source})
    table = Table(table_of(source, reading.folder, place, keywords, network.link_index), _LAYOUT, reading)
    column = next(column.name for column in _LAYOUT.columns if column.name in table)
    rows = table.read([column])
    return sorted({network.pipe(id_in_cell(row.texts[column], network.link_index), row.place) for row in rows})
