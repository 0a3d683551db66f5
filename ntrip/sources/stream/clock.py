"""The time of observation: the system's clock, but for its large steps."""

import time

_PLAUSIBLE_S = (1_735_689_600, 4_102_444_800)  # 2025 to 2100
_FOLLOWED_S = 86_400  # the fastest plates move 0.5 mm in this time
_NOTICED_S = 5
_SHOWN_S = 60


class Clock:
    def __init__(self) -> None:
        self._offset_s = time.time() - time.monotonic()
        self._step: tuple[float, float] | None = None
        """The last step that was followed, and when."""

    def now_s(self) -> float:
        system_s, steady_s = time.time(), time.monotonic()
        own_s = steady_s + self._offset_s
        step_s = system_s - own_s
        if abs(step_s) > _FOLLOWED_S and _is_plausible(own_s):
            return own_s
        if abs(step_s) > _NOTICED_S:
            self._step = step_s, steady_s
        self._offset_s = system_s - steady_s
        return system_s

    @property
    def problem(self) -> str | None:
        """Computers without a battery start in 1970, and every epoch change would be decades off."""
        if _is_plausible(now_s := self.now_s()):
            return None
        return f"the caster's clock says {time.gmtime(now_s).tm_year}, so the epoch of observation is unknown"

    def alarms(self) -> dict[str, str]:
        own_s, system_s = self.now_s(), time.time()
        if abs(system_s - own_s) > _FOLLOWED_S:
            text = (
                f"The system's clock has jumped to {_day(system_s)}, and the caster keeps to {_day(own_s)}; "
                "set the clock right, or restart the caster if it is right now"
            )
            return {"clock/jump": text}
        if self._step and time.monotonic() - self._step[1] < _SHOWN_S:
            text = (
                f"The system's clock has stepped by {self._step[0]:+.0f} s; sessions keep their true length"
            )
            return {"clock/step": text}
        return {}


def _is_plausible(unix_s: float) -> bool:
    return _PLAUSIBLE_S[0] < unix_s < _PLAUSIBLE_S[1]


def _day(unix_s: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(unix_s))
