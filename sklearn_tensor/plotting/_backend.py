"""matplotlib, which is imported only to draw."""

from typing import Any


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib, from the extra 'plot' (sklearn-tensor[plot]). "
            "Install that, or run: pip install matplotlib"
        ) from error
    return matplotlib.pyplot
