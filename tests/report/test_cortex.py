import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from bci_stream.head.catalogue import load_head
from bci_stream.report.cortex import cortex_figure, region_values


@pytest.mark.parametrize(("view", "hidden"), [("top", False), ("left", False), ("right", True)])
def test_the_left_hand_area_is_drawn_where_it_lies(view, hidden):
    head = load_head()
    figure = cortex_figure(head, region_values(head, {"hand_motor_left": 1.0}), views=[view])
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    box = figure.axes[0].get_window_extent()
    pixels = np.asarray(canvas.buffer_rgba()).astype(int)[:, int(box.x0) : int(box.x1)]
    _, columns = np.nonzero(pixels[..., 0] > pixels[..., 2] + 30)
    assert (len(columns) == 0) == hidden
    assert view != "top" or columns.max() < box.width / 2
