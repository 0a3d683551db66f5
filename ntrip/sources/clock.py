"""Whether the system's clock can give the epoch of observation."""

import time

_PLAUSIBLE_S = (1_735_689_600, 4_102_444_800)  # 2025 to 2100


def clock_problem() -> str | None:
    """Computers without a battery start in 1970, and every epoch change would be decades off."""
    now_s = time.time()
    if _PLAUSIBLE_S[0] < now_s < _PLAUSIBLE_S[1]:
        return None
    return f"the caster's clock says {time.gmtime(now_s).tm_year}, so the epoch of observation is unknown"
