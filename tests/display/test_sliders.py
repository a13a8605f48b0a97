import numpy as np
import pytest

import robfilt as rf
from robfilt.display import Slider, Sliders, figure


def axes():
    canvas, ax = figure()
    ax.set(xlim=(0, 1), ylim=(0, 2))
    return canvas, ax


def draw(ax, slope, label):
    if slope < 0:
        raise rf.InfeasibleError("no line falls")
    ax.plot([0, 1], [0, slope])
    ax.autoscale()
    return f"{label} {1 / slope:g}"


@pytest.fixture
def line():
    slope, label = Slider("slope", [1, 50, -1], 1), Slider("<i>", ["one", "</script><b>"])
    return Sliders(axes, draw, 'A "line".', slope=slope, label=label)


def test_the_live_widgets_recompute(line):
    slope, label, picture, caption = line.widget().children
    first = bytes(picture.value)
    slope.value = 50
    assert bytes(picture.value) != first and caption.value == "one 0.02"
    slope.value, label.index = 1, 1
    assert bytes(picture.value) == first and caption.value.startswith("&lt;/script&gt;")


def test_the_axes_stay_as_they_were(line):
    first, steep = (np.array(line.frame(slope=slope, label="")[0]) for slope in (1, 50))
    assert (first != steep).any()
    assert (first[:, :35] == steep[:, :35]).all()  # the tick labels


def test_an_infeasible_setting_is_drawn_as_such(line):
    empty = Sliders(axes, lambda ax, a: None, "", a=Slider("a", [0, 1])).frame(a=0)[0]
    image, caption = line.frame(slope=-1, label="")
    assert caption == "Infeasible: no line falls" and image != empty


def test_an_error_does_not_leave_the_old_picture_up():
    box = Sliders(axes, lambda ax, a: f"{1 / a}", "", a=Slider("a", [1, 0])).widget()
    with pytest.raises(ZeroDivisionError):
        box.children[0].value = 0
    assert not box.children[1].value and "ZeroDivisionError" in box.children[2].value


def test_the_static_form_holds_every_frame_and_keeps_text_as_text(line):
    html = line.html()
    assert html.count("data:image/webp") == 6 and html.count("</script>") == 2
    assert "<b>" not in html and "<i>" not in html and 'alt="A &quot;line&quot;."' in html


@pytest.mark.parametrize(("values", "start"), [([1], None), ([1, 2], 3)])
def test_a_bad_slider_is_named(values, start):
    with pytest.raises(rf.ModelError, match="slider 'a'"):
        Slider("a", values, start)
