"""The newest clean samples, kept so that a new matrix can start with a full window."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bci_stream.messages import Acquired, Block


class LastWindow:
    def __init__(self) -> None:
        self.length = 0
        self._blocks: deque[Block] = deque()

    def keep(self, acquired: Sequence[Acquired]) -> None:
        blocks = self._blocks
        for message in acquired:
            if isinstance(message, Block):
                blocks.append(message)
                while len(blocks) > 1 and message.first - blocks[1].first >= self.length:
                    blocks.popleft()

    def forget(self) -> None:
        self._blocks.clear()

    def again(self) -> list[Block]:
        if not self._blocks:
            return []
        samples = np.concatenate([block.samples[-self.length :] for block in self._blocks])[-self.length :]
        times = np.concatenate([block.times[-self.length :] for block in self._blocks])[-self.length :]
        faults = np.concatenate([block.faults[-self.length :] for block in self._blocks])[-self.length :]
        end = self._blocks[-1].first + len(self._blocks[-1].times)
        return [Block(end - len(times), samples, times, faults, is_repeat=True)] if len(times) else []
