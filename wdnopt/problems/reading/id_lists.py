"""What lists of pipes and of hydrants share: they may come from a table, or from the network's [TAGS]."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal

from wdnopt.errors import InputError, listing, suggestion
from wdnopt.files.frames import Frame, TableSource
from wdnopt.files.network import Network
from wdnopt.problems.reading.spec import TagSpec


def table_of(
    source: TableSource, folder: Path, place: str, keywords: Sequence[str], ids: Collection[str]
) -> TableSource:
    """The table, unless its path is more likely a misspelt keyword, or one of the `ids` without brackets."""
    if isinstance(source, Frame):
        return source
    text = str(source)
    if os.path.isfile(folder / source) or (source.suffix and text not in ids):
        return folder / source
    if text in ids:
        raise InputError(f'{place}: "{text}" is an id, and a list is needed. Write ["{text}"].')
    choices = "".join(f'"{keyword}", ' for keyword in keywords)
    remedy = suggestion(text, keywords) or f' Give {choices}a list of ids, the path of a table, or {{ tag = "..." }}.'
    raise InputError(f'{place}: "{text}" is not understood, and there is no such file.{remedy}')


def id_in_cell(cell: str, ids: Collection[str]) -> str:
    """A result's tables put an apostrophe before an id that a spreadsheet would change. They can be read back."""
    return cell if cell in ids else cell.removeprefix("'")


def tagged(source: TagSpec, network: Network, kind: Literal["pipe", "junction"], place: str) -> list[int]:
    """The pipes or junctions that have one of these tags, in any letter case, in the network's order."""
    word, index, is_kind = (
        ("LINK", network.link_index, network.is_pipe)
        if kind == "pipe"
        else ("NODE", network.node_index, network.is_junction)
    )
    tag_of = {}
    for _, tokens in network.file.records("TAGS"):
        if len(tokens) > 2 and tokens[0].upper().startswith(word):
            at = index.get(tokens[1].strip('"'))
            if at is not None and is_kind[at]:
                tag_of[at] = " ".join(tokens[2:]).strip('"')
    found: set[int] = set()
    for tag in source.tag if isinstance(source.tag, list) else [source.tag]:
        own = {at for at, other in tag_of.items() if other.casefold() == tag.casefold()}
        if not own:
            known = sorted(set(tag_of.values()))
            remedy = f"Use one of {listing(known)}" if known else f"Tag the {kind}s under [TAGS], or list their ids"
            raise InputError(f'{place}: no {kind} of {network.name} has the tag "{tag}". {remedy}.')
        found |= own
    return sorted(found)
