"""PyAV, which is optional."""

from typing import Any

#: FFmpeg's numbers for the ranges of samples.
LIMITED_RANGE = 1
FULL_RANGE = 2
# Earlier releases ignore a file's colour matrix and range. pyproject.toml has the same bound.
_OLDEST_PYAV = 17


def import_av(caller: str) -> Any:
    try:
        import av
    except ImportError as error:
        raise ImportError(
            f"{caller} needs PyAV, from the extra 'video' (sklearn-tensor[video]). "
            "Install that, or run: pip install av"
        ) from error
    if int(av.__version__.split(".")[0]) < _OLDEST_PYAV:
        raise ImportError(
            f"{caller} needs PyAV {_OLDEST_PYAV} or later, as {av.__version__} gets colours "
            "wrong. Run: pip install --upgrade av"
        )
    return av
