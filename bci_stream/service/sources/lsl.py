"""An LSL stream as a source: connecting, stalls, catching up, markers and clocks."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.files.recording.layout import ClockOffset, stream_note
from bci_stream.messages import Event, Floats, Input
from bci_stream.profile.input import InputSettings
from bci_stream.service.sources.base import Extra, Source
from bci_stream.service.sources.finder import Finder
from bci_stream.service.sources.losses import LossFinder
from bci_stream.service.sources.notices import Notices, wrong_rate
from bci_stream.service.sources.stamps import LEAP_S
from bci_stream.service.sources.watchdog import Watchdog
from bci_stream.transport.inlets import EegInlet, Inlet, MarkerInlet, StreamGoneError
from bci_stream.transport.lsl import library

logger = logging.getLogger(__name__)

_CATCH_UP_S: Final = 0.15
_CLOCK_EVERY_S: Final = 5.0


class LslSource(Source):
    """The search begins at once, on its own thread. A `patient` source waits for its stream without limit."""

    is_live = True

    def __init__(self, settings: InputSettings, patient: bool = False) -> None:
        self._settings = settings
        self._local_clock = library().local_clock
        self._finder = Finder(settings, patient)
        self._eeg: EegInlet | None = None
        self._opened_at: float | None = None
        self._extras: list[Extra] = []
        self._events: list[Event] = []
        self._clocks_due: dict[str | None, float] = {}
        self._rate_hz = 1.0
        self._wrong_rate_hz: float | None = None
        self._watchdog = Watchdog(self._rate_hz, settings.stall_s)
        self._losses = LossFinder(self._rate_hz, ())
        self._notices = Notices()
        self._returned = self._slow_checks_due = 0.0
        self._stale_until: float | None = None
        self._stamps: list[Floats] = []

    def clock(self) -> float:
        return float(self._local_clock())

    def close(self) -> None:
        self._finder.close()
        if self._eeg:
            self._eeg.close()
        self._notices.sum_up()

    def read(self, wanted: int, timeout_s: float) -> Sequence[Input]:
        if self._finder.found and (connected := self._take_found()):
            return connected
        if self._eeg is None or self._eeg.lost:
            time.sleep(min(timeout_s, 0.02))
            return ()
        if self._opened_at is None:  # only now, so that no sample has waited for the filter to be built
            return self._open(self._eeg)
        block = self._eeg.pull(wanted, timeout_s)
        now = time.perf_counter()
        away_s, self._returned = now - self._returned, now
        held_up = away_s > self._settings.stall_s + timeout_s
        messages: list[Input] = []
        if held_up or (block is not None and self.connection == "stalled"):
            messages += self._begin_catching_up(now, away_s if held_up else None)
        messages += self._losses.take(block, now)
        if block is not None:
            self._stamps.append(block.times)
            self._watchdog.arrived(len(block.times), now, self._losses.lost_samples)
            self.last_arrival = now
            if self.connection != "connected":
                self._finder.silent_since, self.connection = None, "connected"
        if self._stale_until is not None:
            if now >= self._stale_until and self._eeg.available() < wanted:
                self._stale_until = None
                self._watchdog.forget()
                messages += [*self._losses.release(), Event("fresh")]
        elif block is None and self.connection == "connected" and self._watchdog.is_stalled(now):
            messages += self._stall("the stream is silent", now)
        if self._eeg.lost:
            messages += self._stall("the stream was closed", now)
        if self._events:
            messages, self._events = [*messages, *self._events], []
        return messages

    def extras(self) -> Sequence[Extra]:
        for news in self._finder.markers.take():
            if isinstance(news, MarkerInlet):
                logger.info("Receiving markers from %s.", news.stream)
                self._extras.append(stream_note(news.stream.name, news.description, news.stream.uid))
                self._measure_clocks(time.perf_counter())
            else:
                self._extras.append(news)
        if (now := time.perf_counter()) >= self._slow_checks_due:
            self._slow_checks_due = now + 0.3
            self._check_stamps()
            self._measure_clocks(now)
            self._losses.tend()
            self._check_rate()
        extras, self._extras = self._extras, []
        return extras

    def problems(self) -> dict[str, str]:
        name = self._eeg.stream.name if self._eeg else self._settings.stream
        if self._eeg is None:
            return {"waiting": f"Waiting for {f'the LSL stream {name!r}' if name else 'an LSL stream of type EEG'}."}
        if self.connection == "stalled":
            return {"stalled": f"The stream {name!r} has stalled. The cursor is held until it returns."}
        now = time.perf_counter()
        if self.connection == "waiting" and self._opened_at and now - self._opened_at > 3:
            return {"empty": f"The stream {name!r} is open but sends nothing. Start the amplifier."}
        self._notices.count_losses(self._eeg.stream.name, self._losses, self._rate_hz, now)
        lasting = {}
        if self._wrong_rate_hz is not None:
            lasting["rate"] = wrong_rate(self._eeg.stream, self._settings.rate_hz, self._wrong_rate_hz)
        return lasting | self._notices.current(now)

    def _take_found(self) -> list[Input]:
        found = self._finder.found.popleft()
        if isinstance(found, BciStreamError):
            raise found
        self._extras.append(stream_note(found.stream.name, found.description))
        logger.info("Connected to %s.", found.stream)
        messages = self._losses.release()
        if self._eeg and self.connection == "connected":  # the old inlet woke while the new one was opened
            messages.append(Event("gap", "the stream was replaced"))
        self._eeg, self._opened_at, self.clock_shift_s, self.connection = found, None, None, "waiting"
        info = replace(found.info, rate_hz=self._settings.rate_hz or found.info.rate_hz)
        if info.rate_hz != found.info.rate_hz:
            logger.info("Taking its rate as %g Hz, as input.rate_hz says.", info.rate_hz)
        self._rate_hz = info.rate_hz or 1.0
        self._watchdog = Watchdog(self._rate_hz, self._settings.stall_s)
        self._losses = LossFinder(self._rate_hz, info.labels)
        self._stamps.clear()
        self._clocks_due.pop(None, None)
        return [*messages, info]

    def _open(self, inlet: EegInlet) -> list[Input]:
        try:
            inlet.open()
        except StreamGoneError as error:
            logger.warning("%s", error)
            inlet.lost = True
            return self._stall("the stream does not answer", time.perf_counter())
        self._opened_at = self._returned = time.perf_counter()
        if inlet.is_on_this_host:  # a guess until it is measured, good enough for the latency but not for the file
            self.clock_shift_s = self._returned - self.clock()
        self._measure_clocks(self._returned)
        return []

    def _stall(self, cause: str, now: float) -> list[Input]:
        if self.connection == "stalled":
            return []
        self.connection = "stalled"
        self._watchdog.forget()
        self._losses.forget()
        self._finder.report_silence(now - (self._watchdog.last_arrival or now))
        return [*self._losses.release(), Event("gap", cause)]

    def _begin_catching_up(self, now: float, held_up_s: float | None) -> list[Input]:
        """What has queued up is recorded and filtered, but is too old to move the cursor."""
        self._watchdog.forget()
        if held_up_s is not None:
            self._notices.held_up(held_up_s, now)
            if self._watchdog.last_arrival is not None:  # the silence was ours
                self._watchdog.last_arrival = now
        else:
            logger.info("The stream is back.")
        was_fresh, self._stale_until = self._stale_until is None, now + _CATCH_UP_S
        return [Event("stale")] if was_fresh else []

    def _check_rate(self) -> None:
        """Once wrong, the rate stays so until it has been measured right, also across a stall."""
        if self._stale_until is not None:
            return
        self.measured_rate_hz, is_off = self._watchdog.measured_rate_hz(), self._watchdog.is_off_rate()
        if is_off is None:
            return
        if is_off != (self._wrong_rate_hz is not None):
            self._events.append(Event("wrong_rate" if is_off else "right_rate", f"{self.measured_rate_hz:.1f} Hz"))
        self._wrong_rate_hz = self.measured_rate_hz if is_off else None

    def _check_stamps(self) -> None:
        if len(self._stamps) < 2:
            return
        stamps = np.concatenate(self._stamps)
        self._stamps = [stamps[-1:]]
        with np.errstate(invalid="ignore"):
            steps = np.diff(stamps)
            leaps = steps[np.abs(steps) > LEAP_S]
            # Stamps in other units than seconds step too far at every sample, and that is no leap.
            if leaps.size > steps.size / 2:
                leaps = leaps[:0]
        if leaps.size:
            logger.warning(
                "The time stamps leapt by %+.1f s. They are recorded as they are; control follows the sample count.",
                leaps[0],
            )

    def _measure_clocks(self, now: float) -> None:
        inlets: dict[str | None, Inlet] = {inlet.stream.uid: inlet for inlet in self._finder.markers.inlets()}
        if self._eeg and not self._eeg.lost:
            inlets[None] = self._eeg
        for key, inlet in inlets.items():
            if now >= self._clocks_due.get(key, 0.0) and (offset := inlet.clock_offset()) is not None:
                self._clocks_due[key] = now + _CLOCK_EVERY_S
                self._extras.append(ClockOffset(key, self.clock() - offset, offset))
                if key is None:
                    self.clock_shift_s = offset + time.perf_counter() - self.clock()
