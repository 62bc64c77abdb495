"""The stored formats, and how each earlier one is brought up to date as it is read.

Besides these files' fields, a format fixes the digests of `model/fields.py`, the shard sizes of
`kernels/sizes.py`, and the order of the counters that a guide names.
"""

from typing import Any

import pyarrow as pa

FORMAT_VERSION = 4
CORRECTED_IN = 4  # before it, a solve of a delay, of other laws or of classes could be wrong

LABELS = [("point", pa.string()), ("n", pa.int64()), ("shard", pa.int64()), ("first", pa.int64())]
_FIRST = [
    *LABELS,
    *((name, pa.int64()) for name in ("replications", "hits", "steps", "exponent")),
    *((name, pa.float64()) for name in ("total", "squares", "largest", "cpu_seconds")),
    ("histogram", pa.list_(pa.int64())),
    ("worker", pa.string()),
]
# The columns that each later format added to a shard, with what they are in an earlier one.
_ADDED: list[list[tuple]] = [
    [(name, pa.float64(), 0.0) for name in ("base", "base_squares", "cross")],
    [("parts", pa.list_(pa.float64()), [])],
    [("sums", pa.list_(pa.float64()), [])],
]
SHARD = pa.schema([*_FIRST, *(column[:2] for columns in _ADDED for column in columns)])

# The same for the keys of a point's record, of its plan, and of a guide.
_POINT: dict[str, Any] = {"witness": None, "warned": [], "tuning_seconds": None}
_PLANS: dict[str, dict] = {
    "crude": {"settled": None, "root_steps": 0.0},
    "exact": {"shares": [], "law_error": None},
    "guided": {"granule": 32},
}
_GUIDE = {"most_tilt": 24.0, "least_tilt": 0.0, "most_rate": 1e300}


def current_shards(table: pa.Table) -> pa.Table | None:
    """None if it is of no format."""
    for columns in (own for own in _ADDED if own[0][0] not in table.column_names):
        for name, kind, value in columns:
            table = table.append_column(name, pa.array([value] * len(table), kind))
    return table.replace_schema_metadata() if table.schema == SHARD else None


def current_row(row: dict[str, Any], job: dict[str, Any]) -> dict[str, Any]:
    return {"scaled": job.get("n") is not None} | row


def current_point(point: dict[str, Any]) -> dict[str, Any]:
    plan = _PLANS.get(point["request"]["method"], {}) | point["scheme"]
    if point["request"]["method"] == "guided":  # in format 2 there is one part for each place
        parts = [{"place": k, "way": None} | part for k, part in enumerate(plan["parts"])]
        plan["parts"] = [x | {"guide": x["guide"] and _GUIDE | x["guide"]} for x in parts]
    return _POINT | point | {"request": {"parameters": []} | point["request"], "scheme": plan}
