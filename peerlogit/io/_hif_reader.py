"""Reading the Hypergraph Interchange Format (HIF)."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from peerlogit.hypergraph import Hypergraph, Memberships, as_hypergraph, assemble
from peerlogit.io._hif_schema import HIF_FORMAT, Record, is_number, parse
from peerlogit.io._spelling import Spellings
from peerlogit.io._text import Source, read_text
from peerlogit.network import Network
from peerlogit.utils import (
    Array,
    NodeIds,
    as_column,
    check_format,
    counts_from_zero,
    narrowed,
    show,
    warn,
)

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")


def read_hif(
    path: Source, *, nodes: NodeIds = None, drop_unknown: bool = False
) -> Hypergraph:
    """Read a file in the Hypergraph Interchange Format, as xgi writes.

    An edge's weight may be on its record or in its ``attrs``. Directions and incidence
    weights, which the model cannot use, are dropped with a warning. A file that breaks
    the schema is a ValueError that names the record.

    Parameters
    ----------
    path : path or open file
        The file, nested at most 200 deep. It may be compressed, as in
        :func:`read_hyperedges`.
    nodes : int or array-like, optional
        The ids in the order of X's rows. By default the rows are in the file's order:
        its "nodes", and then any others as its "incidences" first name them.
    drop_unknown : bool, default=False
        Leave out members that are not in ``nodes``, instead of raising an error.

    Returns
    -------
    Hypergraph

    Examples
    --------
    >>> from io import StringIO
    >>> text = '{"incidences": [{"edge": 0, "node": "a"}, {"edge": 0, "node": "b"}]}'
    >>> read_hif(StringIO(text), nodes=["c", "b", "a"]).degrees
    array([0., 1., 1.])
    """
    document = parse(read_text(path, lambda part: part.count("{")))
    _spell_ids_one_way(document, "edge")
    if nodes is None:
        _spell_ids_one_way(document, "node")
    incidences, records = document["incidences"], document.get("edges", [])
    _warn_of_unused_fields(document)
    members = _ids_in(incidences, "node")
    if nodes is None:
        nodes = _file_order(_ids_in(document.get("nodes", []), "node"), members)
    else:
        spellings = Spellings(nodes)
        nodes, members = spellings.nodes, _respelled(members, spellings)
    owners = _ids_in(incidences, "edge")
    names = list(dict.fromkeys(_ids_in(records, "edge") + owners))
    place = {name: at for at, name in enumerate(names)}
    given = Memberships(
        np.fromiter(map(place.__getitem__, owners), np.intp, len(owners)),
        as_column(members, "the nodes"),
        len(names),
        _edge_weights(records, names),
        edge_ids=np.arange(len(names)),  # to find the edges that assembly keeps
        locate=lambda edge: f"edge {show(names[edge])}",
    )
    network = assemble(given, nodes, drop_unknown)
    kept = as_column(names, "the edges")[network.edge_ids]
    network = _in_layers(replace(network, edge_ids=kept, singles=None), document)
    return as_hypergraph(replace(network, unnamed_layers=_numbered_layers(network)))


def _numbered_layers(network: Network) -> tuple[str, ...]:
    """Name the layers of ties, whose ids are only there because HIF requires them.

    Their ids count up, and their edges overlap, which groups from a column never do.
    """
    overlaps = network.node_sums(np.ones(network.n_edges)).max(axis=0, initial=0) > 1
    numbered = []
    for at, edges in enumerate(network.layers):
        ids = narrowed(network.edge_names[edges])
        count_up = ids.dtype.kind == "i" and (np.diff(ids) == 1).all()
        if overlaps[at] and count_up and ids[0] in (0, edges.start):
            numbered.append(network.layer_names[at])
    return tuple(numbered)


def _ids_in(records: list[Record], key: str) -> list[str | int]:
    ids = (record[key] for record in records)
    return [int(each) if isinstance(each, float) else each for each in ids]


def _spell_ids_one_way(document: Record, kind: str) -> None:
    """Join 1 and "1", where the records use one and the incidences the other."""
    records, incidences = document.get(f"{kind}s", []), document["incidences"]
    listed, used = (set(_ids_in(each, kind)) for each in (records, incidences))
    unused = {str(name): name for name in listed - used}
    joined = {name: unused[str(name)] for name in used - listed if str(name) in unused}
    for record in incidences if joined else ():
        record[kind] = joined.get(record[kind], record[kind])
    names = (listed | used) - set(joined)
    twice = {name for name in names if isinstance(name, int) and str(name) in names}
    if twice := {name for name in twice if not {name, str(name)} <= listed}:
        warn(
            f"The file has the {kind} {min(twice)} both as a number and as text, and "
            f"they were read as two {kind}s. Spell each id one way, or list both in "
            f"'{kind}s'."
        )


def _warn_of_unused_fields(document: Record) -> None:
    incidences = document["incidences"]
    if document.get("network-type") == "directed" or any(
        "direction" in record for record in incidences
    ):
        warn(
            "The file's directions were dropped: in this model, all the members of an "
            "edge affect each other alike."
        )
    places = (place for each in incidences for place in (each, each.get("attrs", {})))
    if any(place.get("weight") not in (None, 1) for place in places):
        warn(
            "The file's incidence weights were dropped: the model weighs whole edges. "
            "Put weights on the records in 'edges'."
        )


def _file_order(listed: list[Any], members: list[Any]) -> Array:
    order = as_column(dict.fromkeys(listed + members), "the nodes")
    is_guess = len(order) > len(set(listed)) and order.dtype.kind == "i"
    if is_guess and counts_from_zero(np.sort(order)) and not counts_from_zero(order):
        warn(
            "The file's ids look like row numbers, but the rows follow the order in "
            f"which it names them, starting {order[:5].tolist()}. If they are row "
            f"numbers, pass nodes={len(order)}."
        )
    return order


def _respelled(members: list[Any], spellings: Spellings) -> list[Any]:
    nodes: dict[Any, Any] = {}
    spelled_as: dict[Any, Any] = {}
    for member in dict.fromkeys(members):
        node = spellings.find(member, is_typed=True)
        nodes[member] = node = member if node is None else node
        if spelled_as.setdefault(node, member) != member:
            raise ValueError(
                f"The file's nodes {show(spelled_as[node])} and {show(member)} both "
                f"match {show(node)} in nodes. Spell each id one way."
            )
    return [nodes[member] for member in members]


def _edge_weights(records: list[Record], names: list[Any]) -> list[Any]:
    weights: dict[Any, Any] = {}
    ignored = []
    for record in records:
        for weight in (record.get("weight"), record.get("attrs", {}).get("weight")):
            is_used = is_number(weight) and (
                weights.setdefault(record["edge"], weight) is weight
                or weights[record["edge"]] == weight
            )
            if weight is not None and not is_used:
                ignored.append((record["edge"], weight))
    if ignored:
        edge, weight = ignored[0]
        warn(
            f"{len(ignored)} edge weight(s) were ignored, first {show(weight)} of edge "
            f"{show(edge)}, which was given {weights.get(edge, 1)}. Give each edge one "
            "weight, as a number."
        )
    return [weights.get(name, 1.0) for name in names]


def _in_layers(network: Network, document: Record) -> Network:
    ours = document.get("metadata", {}).get("peerlogit")
    if not isinstance(ours, dict):
        return network
    check_format("HIF file", ours.get("format"), HIF_FORMAT)
    layers = ours.get("layers")
    are_names = isinstance(layers, list) and {type(name) for name in layers} == {str}
    if not (are_names and layers and len(set(layers)) == len(layers)):
        raise ValueError(
            f"metadata.peerlogit.layers must list distinct names; got {show(layers)}."
        )
    only = layers[0] if len(layers) == 1 else None
    layer_of = {
        record["edge"]: record["attrs"]["layer"]
        for record in document.get("edges", [])
        if "layer" in record.get("attrs", ())
    }
    edge_layers = np.zeros(network.n_edges, dtype=np.intp)
    for at, edge in enumerate(network.edge_names.tolist()):
        if (layer := layer_of.get(edge, only)) not in layers:
            raise ValueError(
                f"The edge {show(edge)} has the layer {show(layer)}. Set its "
                f"attrs.layer to one of {layers}."
            )
        edge_layers[at] = layers.index(layer)
    names = _without_layer_prefixes(
        network.edge_names, [layers[at] for at in edge_layers]
    )
    return replace(network, edge_ids=names).regrouped(edge_layers, tuple(layers))


def _without_layer_prefixes(ids: Array, layers: list[str]) -> Array:
    """Undo the "layer: name" that the writer gives to names which layers share."""
    pairs = list(zip(ids.tolist(), layers, strict=True))
    if not all(str(name).startswith(f"{layer}: ") for name, layer in pairs):
        return ids
    names = (name.removeprefix(f"{layer}: ") for name, layer in pairs)
    numbered = (int(name) if _INTEGER.fullmatch(name) else name for name in names)
    return as_column(numbered, "the edges")
