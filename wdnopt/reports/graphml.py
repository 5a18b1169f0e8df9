"""A result's network as GraphML."""

import io

import networkx as nx

from wdnopt.results.result import Result
from wdnopt.results.rows.tables import xml_text


def graphml(result: Result) -> bytes:
    def known(values: dict) -> dict:
        kept = {key: value for key, value in values.items() if value is not None and key not in ("id", "start", "end")}
        return {key: xml_text(value) if isinstance(value, str) else value for key, value in kept.items()}

    graph = nx.MultiDiGraph(**known({key: getattr(result, key, None) for key in ("status", "cost", "lower_bound")}))
    graph.add_nodes_from((xml_text(node.id), known(vars(node))) for node in result.nodes)
    graph.add_edges_from(
        (xml_text(link.start), xml_text(link.end), xml_text(link.id), known(vars(link) | {"name": link.id}))
        for link in result.links
    )
    nx.write_graphml_xml(graph, data := io.BytesIO())
    return data.getvalue()
