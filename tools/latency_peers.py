"""The other contenders of benchmark_latency.py. Usage: latency_peers.py relay|mne-lsl|ezmsg STREAM ADDRESS

The relay computes nothing. MNE-LSL and ezmsg carry the samples to our own chain, and record nothing.
"""

import json
import sys
import time

import numpy as np
import zmq

from bci_stream import load_profile
from bci_stream.filters.design import FilterDesign
from bci_stream.messages import Command, Event, RawBlock, SourceInfo


def publisher(address: str) -> zmq.Socket:
    socket = zmq.Context.instance().socket(zmq.PUB)
    socket.bind(address)
    return socket


class Steering:
    def __init__(self, address: str) -> None:
        from bci_stream.nodes.chain import Chain, warm_up

        warm_up()
        profile, labels = load_profile("free"), load_profile("paper").input.channels
        self._chain = Chain(profile, FilterDesign(profile.filter))
        self._chain.process(SourceInfo("peer", 200.0, labels, ("uV",) * 59, ("EEG",) * 59))
        self._chain.process(Event("start"))
        self._socket = publisher(address)

    def take(self, samples: np.ndarray) -> None:
        for output in self._chain.process(RawBlock(samples, np.zeros(len(samples)))):
            if isinstance(output, Command):
                self._socket.send_string("cursor " + json.dumps({"sample": output.sample, "velocity": output.velocity}))


def relay(name: str, address: str) -> None:
    import pylsl

    socket, count, buffer = publisher(address), 0, np.empty((8, 59), np.float32)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0])
    while True:
        count += len(inlet.pull_chunk(timeout=5, max_samples=8, dest_obj=buffer)[1])
        socket.send_string("cursor " + json.dumps({"sample": count, "velocity": [0.0, 0.0]}))


def mne_lsl(name: str, address: str) -> None:
    from mne_lsl.stream import StreamLSL

    steering = Steering(address)

    def callback(data: np.ndarray, timestamps: np.ndarray, info: object) -> tuple[np.ndarray, np.ndarray]:
        steering.take(data)
        return data, timestamps

    StreamLSL(2, name=name).connect(acquisition_delay=0.001, timeout=20).add_callback(callback)
    time.sleep(3600)


def ezmsg(name: str, address: str) -> None:
    import ezmsg.core as ez
    from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit

    class Steer(ez.Unit):
        INPUT = ez.InputStream(object)

        async def initialize(self) -> None:
            self.steering = Steering(address)

        @ez.subscriber(INPUT)
        async def take(self, message: object) -> None:
            self.steering.take(message.data)

    inlet, steer = LSLInletUnit(info=LSLInfo(name=name), processing_flags=0), Steer()
    ez.run(INLET=inlet, STEER=steer, connections=[(inlet.OUTPUT_SIGNAL, steer.INPUT)], force_single_process=True)


if __name__ == "__main__":
    {"relay": relay, "mne-lsl": mne_lsl, "ezmsg": ezmsg}[sys.argv[1]](*sys.argv[2:])
