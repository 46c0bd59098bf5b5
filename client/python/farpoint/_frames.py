"""Makes pandas DataFrames of results. Their columns are named as the command line names them."""
import importlib
from typing import Any, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray


def frame_of(columns: Mapping[str, Any]) -> Any:
    try:
        pandas = importlib.import_module("pandas")
    except ImportError as error:
        raise ImportError("to_pandas() needs pandas: pip install pandas") from error
    return pandas.DataFrame(columns)


def point_columns(points: NDArray[Any] | None, names: Sequence[str]) -> dict[str, Any]:
    """With one name for many coordinates, each cell holds a whole vector."""
    if points is None:
        return {}
    if points.ndim == 1:
        return {names[0]: points}
    if len(names) == points.shape[1]:
        return dict(zip(names, points.T))
    return {names[0]: np.fromiter(points, object, len(points))}
