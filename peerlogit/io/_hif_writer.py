"""Writing the Hypergraph Interchange Format (HIF)."""

import gzip
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from peerlogit.hypergraph import Hypergraph, rows_in
from peerlogit.io._hif_schema import HIF_FORMAT, Record
from peerlogit.network import DEFAULT_LAYER, Network
from peerlogit.utils import owners_of, show


def write_hif(hypergraph: Hypergraph, path: str | os.PathLike[str]) -> None:
    """Write a hypergraph, with its ids, row order, weights and layers, as HIF.

    Parameters
    ----------
    hypergraph : Hypergraph
        A whole network, whose node ids are strings or integers.
    path : path
        The file to write. It is compressed if the name ends in ".gz".

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from peerlogit.io import read_hif
    >>> with TemporaryDirectory() as folder:
    ...     write_hif(Hypergraph([(0, 1)], [2.5], nodes=3), f"{folder}/ties.json")
    ...     read_hif(f"{folder}/ties.json").degrees
    array([2.5, 2.5, 0. ])
    """
    if not isinstance(hypergraph, Hypergraph):
        raise TypeError(
            f"write_hif takes a Hypergraph and then a path; got {show(hypergraph)}."
        )
    rows, network = rows_in(hypergraph), rows_in(hypergraph).network
    rows.require_complete("Writing")
    ids, edges = _node_ids(network), _edge_records(network)
    owners = owners_of(network.indptr).tolist()
    document = {
        "network-type": "undirected",
        "metadata": {
            "peerlogit": {"format": HIF_FORMAT, "layers": network.layer_names}
        },
        "nodes": [{"node": ids[node]} for node in rows.nodes.tolist()],
        "edges": edges,
        "incidences": [
            {"edge": edges[edge]["edge"], "node": ids[node]}
            for edge, node in zip(owners, network.members.tolist(), strict=True)
        ],
    }
    # All is encoded before the file is opened, so a refusal leaves it as it was.
    data = (json.dumps(document) + "\n").encode("ascii")
    file = Path(path)
    file.write_bytes(gzip.compress(data, mtime=0) if file.suffix == ".gz" else data)


def _as_json_id(value: Any) -> str | int | None:
    if isinstance(value, str):
        return str(value)
    is_real = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return int(value) if is_real and value % 1 == 0 else None


def _node_ids(network: Network) -> list[Any]:
    given = network.ids_of(np.arange(network.n_nodes)).tolist()
    ids = list(map(_as_json_id, given))
    if None in ids:
        raise ValueError(
            f"HIF ids are strings or integers, but row {ids.index(None)} has "
            f"{show(given[ids.index(None)])}. Build the hypergraph with such ids."
        )
    return ids


def _edge_records(network: Network) -> list[Record]:
    layers = [network.layer_names[layer] for layer in network.edge_layers]
    is_plain = network.layer_names == (DEFAULT_LAYER,)
    return [
        # xgi reads a weight only from attrs, and the schema puts it on the record.
        {
            "edge": name,
            "weight": weight,
            "attrs": {"weight": weight} | ({} if is_plain else {"layer": layer}),
        }
        for name, weight, layer in zip(
            _edge_ids(network, layers), network.weights.tolist(), layers, strict=True
        )
    ]


def _edge_ids(network: Network, layers: list[str]) -> list[Any]:
    """Keep the edges' own names where they are distinct, as layers may share them."""
    if network.edge_ids is not None:
        given = network.edge_ids.tolist()
        own = [
            str(name) if (id_ := _as_json_id(name)) is None else id_ for name in given
        ]
        by_layer = [f"{layer}: {name}" for layer, name in zip(layers, own, strict=True)]
        for names in (own, by_layer):
            if len(set(names)) == len(names):
                return names
    return list(range(network.n_edges))
