"""A pandas table as plain arrays, which skops and any version of pandas can open."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame


def table_to_state(table: "DataFrame") -> dict[str, Any]:
    """Return the columns and the levels of the index, each with its name and type."""
    levels = map(table.index.get_level_values, range(table.index.nlevels))
    return {
        "columns": [(name, _packed(column)) for name, column in table.items()],
        "index": [(level.name, _packed(level)) for level in levels],
    }


def table_from_state(state: dict[str, Any]) -> "DataFrame":
    """Undo :func:`table_to_state`."""
    import pandas as pd

    levels = [pd.Index(_unpacked(each), name=name) for name, each in state["index"]]
    table = pd.DataFrame({name: _unpacked(each) for name, each in state["columns"]})
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return table.reindex(range(len(index))).set_axis(index)


def _packed(values: Any) -> dict[str, Any]:
    import pandas as pd

    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "codes": np.asarray(values.array.codes),
            "categories": _packed(dtype.categories),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.IntervalDtype):
        ends = [_packed(each) for each in (values.array.left, values.array.right)]
        return {"ends": ends, "closed": dtype.closed}
    if isinstance(dtype, pd.DatetimeTZDtype):
        zone = str(dtype.tz) if _zone_called(str(dtype.tz)) else dtype.tz
        return {"utc": np.asarray(values.array.tz_convert(None)), "zone": zone}
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"values": values.to_numpy()}
    # Text is far smaller, and faster to store, as its distinct values.
    codes, distinct = pd.factorize(values)
    if isinstance(dtype, pd.PeriodDtype):
        distinct = distinct.astype(str)
    is_named = not isinstance(dtype, pd.ArrowDtype | pd.SparseDtype)
    name = str(dtype) if is_named else "object"
    return {"codes": codes, "distinct": distinct.tolist(), "dtype": name}


def _unpacked(state: dict[str, Any]) -> Any:
    import pandas as pd

    if "categories" in state:
        categories = pd.Index(_unpacked(state["categories"]))
        return pd.Series(
            pd.Categorical.from_codes(state["codes"], categories, state["ordered"])
        )
    if "ends" in state:
        left, right = map(_unpacked, state["ends"])
        return pd.Series(
            pd.arrays.IntervalArray.from_arrays(left, right, state["closed"])
        )
    if "utc" in state:
        zone = state["zone"]
        zone = (_zone_called(zone) or UTC) if isinstance(zone, str) else zone
        return pd.Series(state["utc"]).dt.tz_localize(UTC).dt.tz_convert(zone)
    if "values" in state:
        return pd.Series(state["values"])
    distinct = np.fromiter([*state["distinct"], None], dtype=object)
    name = "object" if state["dtype"].startswith("Sparse") else state["dtype"]
    return pd.Series(distinct[state["codes"]], dtype=name)


def _zone_called(text: str) -> tzinfo | None:
    """Return the time zone that prints as this, as those of dateutil and pytz do."""
    import pandas as pd

    if offset := re.fullmatch(r"(tzoffset\(.*, |pytz.FixedOffset\()(-?\d+)\)", text):
        unit = "minutes" if text.startswith("pytz") else "seconds"
        return timezone(timedelta(**{unit: int(offset[2])}))
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text):
        text = f"dateutil/{file[1]}"
    try:
        return pd.Timestamp(0, tz="UTC" if text == "tzutc()" else text).tz
    except (KeyError, ValueError):
        return None
