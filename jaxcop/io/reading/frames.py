"""Parquet and Stata files, whose columns already have names and types."""

import io
import re

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxcop.errors import InputError
from jaxcop.io.reading.grid import Grid, check_size
from jaxcop.io.reading.workbooks import as_text
from jaxcop.limits import MAX_FILE_BYTES

# Before release 117: the release, the byte order, and then the bytes 1 and 0.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0")


# A text may start with Parquet's mark too, but then goes on to a line end with no control code.
_PARQUET = re.compile(rb"PAR1(?![^\0-\x08\x0e-\x1f\r\n]*[\r\n])")


def is_frame(content: bytes) -> bool:
    return _PARQUET.match(content) is not None or _STATA.match(content) is not None


def read_frame(content: bytes) -> tuple[list[str], Grid]:
    is_parquet = content.startswith(b"PAR1")
    try:
        frame = (
            _parquet(content)
            if is_parquet
            else pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        )
    except InputError:
        raise
    except Exception as error:  # damage can surface as almost any error
        raise InputError(
            f"The {'Parquet' if is_parquet else 'Stata'} file is damaged: {error}"
        ) from None
    check_size(*frame.shape)
    names = [str(name) for name in frame.columns]
    # pandas writes its row numbers into a Stata file under this name.
    if not is_parquet and names[:1] == ["index"]:
        names[0] = ""
    columns = [_as_cells(column) for _, column in frame.items()]
    return names, Grid(np.arange(1, len(frame) + 1), columns)


def _parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > 4 * MAX_FILE_BYTES:
        raise InputError(
            f"The file unpacks to more than the limit of {4 * MAX_FILE_BYTES / 1e6:,.0f} MB."
        )
    frame = file.read().to_pandas()
    # An index that has a name is a column like the others.
    named = [level for level, name in enumerate(frame.index.names) if name is not None]
    return frame.reset_index(named, allow_duplicates=True) if named else frame


def _as_cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) <= 4:
        return pa.array(column.astype("float32").to_numpy())
    if column.dtype.kind in "fiu":
        return pa.array(column.astype("float64").to_numpy())
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.StringDtype):
        texts = column.astype("string").str.strip()
    else:
        texts = column.astype(object).map(as_text, na_action="ignore").astype("string")
    return pa.array(texts.fillna("").to_numpy(object), pa.string())
