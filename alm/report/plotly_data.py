"""A chart as the plain data that Plotly's script draws.

Plotly's Python objects check every key as it is set, which takes longer than all the rest of a
report. So the page never makes them. The methods here have the names of Plotly's own.
"""

from dataclasses import dataclass, field
from typing import Any, Self

Keys = dict[str, Any]


def _merge(into: Keys, keys: Keys) -> Keys:
    """Lay nested keys over others. None takes a key away."""
    for key, value in keys.items():
        if isinstance(value, dict):
            _merge(into.setdefault(key, {}), value)
        elif value is None:
            into.pop(key, None)
        else:
            into[key] = value
    return into


@dataclass
class Chart:
    """The traces and the layout. Keys are nested as in Plotly's JSON: `marker={"size": 9}`."""

    data: list[Keys] = field(default_factory=list)
    layout: Keys = field(default_factory=dict)

    def add_scatter(self, **keys: Any) -> Self:
        """Add points, a line or an area."""
        self.data.append(_merge({"type": "scatter"}, keys))
        return self

    def add_bar(self, **keys: Any) -> Self:
        """Add bars."""
        self.data.append(_merge({"type": "bar"}, keys))
        return self

    def update_layout(self, **keys: Any) -> Self:
        """Change keys of the layout."""
        _merge(self.layout, keys)
        return self

    def update_xaxes(self, **keys: Any) -> Self:
        """Change keys of the level axis."""
        return self.update_layout(xaxis=keys)

    def update_yaxes(self, **keys: Any) -> Self:
        """Change keys of the upright axis."""
        return self.update_layout(yaxis=keys)

    def figure(self) -> Any:
        """The same chart as a Plotly figure, which checks its keys."""
        import plotly.graph_objects as go

        return go.Figure(self.data, self.layout | {"template": "none"})
