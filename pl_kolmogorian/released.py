"""What keeps the pickles of earlier releases loading."""

# Attributes of states and layouts that have other names in the first release's pickles.
_PLAIN = "is_vacuum levels numbering readout_softness softness truncation weights"
_RENAMED = {f"_{name}": name for name in _PLAIN.split()}
_RENAMED["_velocity_precision"] = "_observable_precision"


def renamed(state: dict[str, object]) -> dict[str, object]:
    return {_RENAMED.get(key, key): value for key, value in state.items()}
