"""The variables that drive a plant: where they lie in x, and what the config says of them."""

import numpy as np

from tvopt_stream.expressions.arrays import describe
from tvopt_stream.modelling.response.calls import PlantCall
from tvopt_stream.modelling.response.expansion import Plant
from tvopt_stream.modelling.response.learner import Mask, Places
from tvopt_stream.modelling.statement import Values
from tvopt_stream.modelling.variables import Variables
from tvopt_stream.optim.arrays import Array
from tvopt_stream.optim.errors import NotFinite, WrongShape

LONGEST_STEP = 0.1
"""Of its range, for an input of `settled` in one frame. A slope holds only nearby, and a wrong one
must be noticed before the plant is at its end."""
NEAR = 0.02
"""An input within this share of its range of a bound is at it."""
ASTRAY, FURTHEST = 1.0, 10.0
"""How far a device's report lies outside its bounds, in ranges. Past the first it is astray: it may
be an error code, such as 255 for a percentage. Past the second, the frame is refused."""


class PlantInputs:
    """An input is one number that is sent to a device: an entry of a variable of `settled`, or
    the first entry of a plan. The arrays have one entry for each, unless they say otherwise."""

    def __init__(self, variables: Variables, plant: Plant) -> None:
        self._devices = plant.devices
        plans = {each.name for call in plant.calls if call.is_response for each in call.variables}
        self.names: list[str] = []
        self._places: dict[str, Places] = {}
        entries, owners, probes, plan_lengths = [], [], [], []
        for name, device in plant.devices.items():
            own, first = np.arange(variables.size)[variables.slices[name]], len(self.names)
            count = 1 if name in plans else len(own)
            self.names += [name] if count == 1 else [f"{name}[{i}]" for i in range(count)]
            self._places[name] = np.arange(first, first + count)
            entries.append(own)
            owners.append(np.broadcast_to(self._places[name], own.shape))
            probes.append(np.broadcast_to(0.0 if device.probe is None else device.probe, count))
            plan_lengths += [len(own) * (name in plans)] * count
        self.entries: Places = np.concatenate(entries)
        """The places in x of all entries of these variables: those that the box holds."""
        self.owners: Places = np.concatenate(owners)
        """For each of `entries`, its input."""
        self.acting = np.unique(self.owners, return_index=True)[1]
        """Each input's place among `entries`."""
        self.in_x = self.entries[self.acting]
        self.box = variables.lower[self.entries], variables.upper[self.entries]
        """The declared bounds of `entries`."""
        self.lower = np.minimum.reduceat(self.box[0], self.acting)
        self.upper = np.maximum.reduceat(self.box[1], self.acting)
        self.ranges = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        self.probes, self.plan_lengths = np.concatenate(probes), np.array(plan_lengths)
        self.is_whole = variables.integer[self.in_x]
        self.longest_step = self.moves(np.where(self.plan_lengths > 0, 1.0, LONGEST_STEP))

    def moves(self, shares: Array) -> Array:
        """These shares of the ranges. They are rounded up for whole numbers, or none could move."""
        return np.where(self.is_whole, np.ceil(shares * self.ranges), shares * self.ranges)

    def of(self, call: PlantCall) -> Places:
        """The places of a call's inputs."""
        return np.concatenate([self._places[each.name] for each in call.variables])

    def applied(self, fields: Values, last_sent: Array) -> tuple[Array, Mask]:
        """What the devices report, and which reports are astray. `last_sent` replaces those.

        Raises ProblemError.
        """
        applied = last_sent.copy()
        for name, (field, _) in self._devices.items():
            if field is not None:
                places, value = self._places[name], fields[field]
                if np.size(value) != len(places):
                    raise WrongShape(
                        f"variables.{name}.applied: {field} {describe(np.shape(value))}, but it "
                        f"must have {len(places)}, as many as are sent"
                    )
                applied[places] = value = np.ravel(value)
                outside = self._outside(applied)[places]
                if not (outside <= FURTHEST * self.ranges[places]).all():
                    raise NotFinite(
                        f"variables.{name}.applied: {field} reads {value[outside.argmax()]:g}, "
                        f"which is far outside the bounds of {name}"
                    )
        is_astray = self._outside(applied) > ASTRAY * self.ranges
        return np.where(is_astray, last_sent, applied), is_astray

    def stay_at_bounds(self, centre: Array, x: Array) -> Mask:
        """The inputs that x keeps at a bound where they have lately been."""
        lowest, highest = self.box[0][self.acting], self.box[1][self.acting]
        both = np.array([centre, x[self.in_x]])
        gaps = np.minimum(both.max(axis=0) - lowest, highest - both.min(axis=0))
        return np.asarray(gaps < NEAR * self.ranges)

    def allowed(self, values: Array) -> Array:
        """The nearest values that the variables can have."""
        values = np.where(self.is_whole, np.round(values), values)
        return np.clip(values, self.box[0][self.acting], self.box[1][self.acting])

    def held_at(self, position: Array, x: Array) -> Array:
        """x, with every input at this position for good."""
        x = x.copy()
        x[self.entries] = np.clip(self.allowed(position)[self.owners], *self.box)
        return x

    def narrowed(self, lowest: Array, highest: Array) -> tuple[Array, Array]:
        """The box with these limits on the inputs. The rest of a plan is free."""
        lower, upper = self.box[0].copy(), self.box[1].copy()
        lower[self.acting], upper[self.acting] = self.allowed(lowest), self.allowed(highest)
        return lower, upper

    def _outside(self, values: Array) -> Array:
        """The distance past the nearer bound; negative inside."""
        return np.maximum(self.lower - values, values - self.upper)
