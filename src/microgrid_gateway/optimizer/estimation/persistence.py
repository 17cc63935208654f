"""An on-delay timer."""


class Persistence:
    """Tells when a condition has held without a break for some time."""

    def __init__(self) -> None:
        self._since_s: float | None = None

    def lasted(self, holds: bool, now_s: float, for_s: float) -> bool:
        if not holds:
            self._since_s = None
            return False
        if self._since_s is None:
            self._since_s = now_s
        return now_s - self._since_s >= for_s
