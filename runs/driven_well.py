"""A rocked double well is left at the best phase of the drive."""

import numpy as np
from _study import FORWARD, Study, panels
from spectral_gmam.problems import DrivenWell

import spectral_gmam as sg

study = Study(__doc__, DrivenWell())
path, model = study.solve(images=801), study.problem
figure, (state, barrier) = panels(2)
busiest = float(path.time[path.action_density.argmax("s")])
turns = path.time / model.period - round(busiest / model.period)
state.plot(turns, path.phi, label="state φ", **FORWARD)
state.plot(turns, path.eta, color="C0", label="noise η")
state.plot(turns, model.amplitude * np.cos(2 * np.pi * turns), "k:", label="drive")
state.set(xlabel="time, in periods", xlim=(-1.5, None))
state.legend(loc="lower right")

amplitudes = np.linspace(0.05, 0.5, 10)
swept = sg.sweep(model, amplitude=amplitudes)
barrier.plot(amplitudes, swept.action, "o-", **FORWARD)
barrier.set(xlabel="amplitude of the drive", ylabel="action", xlim=0, ylim=(0, 0.5))
study.draw(figure)
