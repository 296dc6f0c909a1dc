"""A frame's time, as the forecaster takes it."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tvopt_stream.forecast.seasonal import When
from tvopt_stream.ingest.frame import Frame


def when_of(frame: Frame, zone: ZoneInfo | None, after_gap: bool = False) -> When:
    """`after_gap` marks a gap that the frame itself does not know of."""
    try:
        offset = (datetime.fromtimestamp(frame.t, zone).utcoffset() or timedelta()).total_seconds()
    except (OverflowError, OSError, ValueError):  # t is no date
        offset = 0.0
    # Arrival times jitter, so without stamps only a long gap counts as more than one period.
    periods = 1 if frame.by_arrival and not frame.stale else None
    return When(frame.t, frame.h, frame.stale or after_gap, offset, periods)
