import numpy as np
import pandas as pd
import pytest
from designs import short, tiny

import evo


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("suffix", "opening"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("eps", b"%!PS-Adobe-3.0 EPSF"), ("svg", b"<?xml")]
)
def test_curves_are_drawn_and_saved(tmp_path, caplog, suffix, opening):
    predicted = evo.assess(short(), range(4, 10))
    ax = evo.plot(predicted, evo.simulate(short(), [4, 40], max_frames=32), path=tmp_path / f"p.{suffix}")
    assert (tmp_path / f"p.{suffix}").read_bytes().startswith(opening)
    assert "transparency" not in caplog.text
    assert suffix != "eps" or b"/FontType 42" in (tmp_path / f"p.{suffix}").read_bytes()
    assert ax.get_yscale() == "log"
    assert {"FER, predicted", "SFER, bound", "FER, simulated", "Outage"} <= set(labels(ax))
    assert list(ax.lines[0].get_ydata()) == list(predicted.fer)
    assert ax.containers  # The upper limit at 40 dB.
    assert evo.plot(predicted, ax=ax) is ax


def test_labels_stay_text(tmp_path):
    curves = [evo.simulate(tiny(powers=[n], label=label), 4, max_frames=64) for n, label in ((1, r"$\x$"), (2, "_a"))]
    ax = evo.plot(*curves, path=tmp_path / "p.png")
    assert labels(ax)[:2] == [r"\$\x\$, simulated", " _a, simulated"]


def test_the_evolution_shows_the_stalled_layer_and_a_table_its_functions():
    ax = evo.plot(evo.evolve(short(powers=[1, 4]), rho_db=3))
    assert "Layer 1 (1), stalls" in labels(ax)
    assert len(ax.figure.axes) == 2
    assert "g(γ)" in labels(evo.plot(evo.TransferTable.of(short().code)))


def test_what_cannot_be_drawn_is_refused(tmp_path):
    with pytest.raises(evo.InputError, match="cannot draw"):
        evo.plot(short())
    with pytest.raises(evo.InputError, match=r"\.png"):
        evo.plot(evo.assess(short()), path=tmp_path / "p.doc")
    with pytest.raises(evo.InputError, match="no fer_layer1 column; per_layer"):
        evo.plot(made_up(short()), metric="fer_layer1")
    with pytest.raises(evo.InputError, match="several users"):
        evo.plot(made_up(short()), metric="users")


def made_up(design, *columns):
    x = np.arange(4.0, 15)
    names = ["fer", "sfer", *columns]
    table = pd.DataFrame({"ebn0_db": x} | {name: (1 + n) * 10 ** (-x / 3) for n, name in enumerate(names)})
    table.attrs["design"] = design
    return table


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_a_bound_shows_where_it_lies_on_its_prediction():
    table = made_up(short()).assign(fer_bound=lambda table: table.fer)
    drawn = lines(evo.plot(table))
    bound, predicted = drawn["FER, bound"], drawn["FER, predicted"]
    assert bound.get_zorder() > predicted.get_zorder()
    assert bound.get_markersize() > 3 * predicted.get_linewidth()
    assert bound.get_marker() != predicted.get_marker()


def test_users_and_the_normal_approximation_are_drawn_from_their_columns():
    table = made_up(short(users=2), "fer_user1", "fer_user2", "normal_approximation")
    drawn = lines(evo.plot(table))
    assert list(drawn["User 2 FER, predicted"].get_ydata()) == list(table.fer_user2)
    assert list(drawn["Normal approximation"].get_ydata()) == list(table.normal_approximation)
    assert labels(evo.plot(table, metric="fer_user1", outage=False))[:-1] == ["User 1 FER, predicted"]
    crowd = evo.plot(made_up(short(), *(f"fer_user{user}" for user in range(1, 65))), metric="users", outage=False)
    assert (len(crowd.lines), labels(crowd)) == (64, ["Each user's FER, predicted"])


@pytest.mark.parametrize(
    ("one", "other", "count"),
    [
        ({}, {"powers": [1, 9]}, 1),
        ({}, {"code": {"info_bits": 1024}}, 1),
        ({}, {"users": 2}, 2),
        ({"users": 2, "tx_antennas": 1}, {"users": 2, "tx_antennas": 1, "powers": [1, 9]}, 2),
        ({}, {"channel": {"fading": "rician", "k_factor": 1}}, 2),
    ],
)
def test_designs_share_an_outage_curve_only_if_it_is_the_same(one, other, count):
    ax = evo.plot(made_up(short(**one, label="one")), made_up(short(**other, label="other")))
    assert len({label for label in labels(ax) if label.startswith("Outage")}) == count


def sixty_four_layers():
    iteration, layer = np.indices((20, 64)).reshape(2, -1) + 1
    columns = {"power": 1.05**layer, "gamma_db": iteration + layer / 8, "variance": 0.7**iteration}
    return pd.DataFrame({"iteration": iteration, "layer": layer} | columns)


@pytest.mark.parametrize(
    "results",
    [
        lambda: [made_up(short(), "fer_bound", "sfer_bound")],
        lambda: [made_up(short(powers=[1, n], label=f"Design {n}, with a long name " * 3)) for n in range(2, 8)],
        lambda: [sixty_four_layers()],
    ],
)
def test_all_fits_in_a_column_and_the_legend_covers_no_curve(results):
    ax = evo.plot(*results())
    figure = ax.figure
    figure.draw_without_rendering()
    extent, legend = figure.get_tightbbox(), ax.get_legend().get_window_extent()
    assert 0 <= extent.x0 < extent.x1 <= 3.5
    assert 0 <= extent.y0 < extent.y1 <= figure.get_figheight()
    assert min(ax.bbox.size) > 1.7 * figure.dpi
    points = ax.transData.transform(np.vstack([line.get_xydata() for line in ax.lines]))
    assert not any(legend.contains(*point) and ax.bbox.contains(*point) for point in points)


def test_the_snr_as_an_axis_moves_curves_and_outage_alike():
    design, offset_db = short(), 10 * np.log10(short().rate)
    curve = evo.assess(design, snr_db=range(4, 10))
    by_snr, by_ebn0 = evo.plot(curve), evo.plot(curve, axis="ebn0_db")
    assert (by_snr.get_xlabel(), by_ebn0.get_xlabel()) == ("SNR (dB)", "$E_b/N_0$ (dB)")
    for name in ("FER, predicted", "Outage"):
        assert lines(by_snr)[name].get_xydata() == pytest.approx(
            lines(by_ebn0)[name].get_xydata() + np.r_[offset_db, 0]
        )
    assert evo.plot(curve[["snr_db", "fer"]]).get_xlabel() == "SNR (dB)"
    with pytest.raises(evo.InputError, match="no snr_db column"):
        evo.plot(made_up(design), axis="snr_db")


def test_throughput_and_rounds():
    design = short(tx_antennas=1, rounds=2)
    predicted, measured = evo.assess(design, [0, 5, 10]), evo.simulate(design, 5, max_frames=16, method="plain")
    ax = evo.plot(predicted, measured, metric="throughput")
    assert (ax.get_yscale(), labels(ax)) == ("linear", ["Predicted", "Simulated"])
    for line, curve in zip(ax.lines, (predicted, measured), strict=True):
        assert line.get_xydata() == pytest.approx(curve[["snr_db", "throughput"]].to_numpy())
    drawn = lines(evo.plot(predicted, measured))
    assert list(drawn["Round 1 FER, predicted"].get_ydata()) == list(predicted.fer_round1)
    assert list(drawn["Round 2 FER, simulated"].get_ydata()) == list(measured.fer_round2)
    for metric, message in (("rounds", "design's `rounds`"), (["fer", "throughput"], "draw it alone")):
        with pytest.raises(evo.InputError, match=message):
            evo.plot(made_up(short()), metric=metric)


@pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
def test_an_extrapolated_tail_is_pale():
    design = short(tx_antennas=1, powers=[1], channel="awgn")
    gamma_db = evo.TransferTable.of(design.code).measured_to_db + np.array([-1, -0.3, 0.3, 1])
    drawn = lines(evo.plot(evo.assess(design, snr_db=gamma_db)))
    assert list(np.isfinite(drawn["FER, predicted"].get_ydata())) == [True, True, False, False]
    assert list(np.isfinite(drawn["Pale: extrapolated"].get_ydata())) == [False, True, True, True]
    assert "Pale: extrapolated" not in lines(evo.plot(evo.assess(short(), range(5, 12))))


def test_an_exit_chart_has_a_panel_for_each_level_that_fits():
    chart = evo.exit_chart(short(powers=[1, 2, 4, 8, 16, 32]), 9)
    panels = evo.plot(chart).figure.axes
    assert len(panels) == 4
    assert any(ax.get_title().startswith(f"Layer {chart.attrs['summary']['stalled_layer']} ") for ax in panels)
    own = chart[chart.layer == 2]
    for name, line in list(lines(evo.plot(own)).items())[::3]:
        points = own[own.curve == name.lower()][["decoder_information", "estimator_information"]]
        assert line.get_xydata() == pytest.approx(points.to_numpy())


def test_a_subfigure_or_its_axes_can_be_drawn_in(tmp_path):
    from matplotlib.figure import Figure

    left, right = Figure().subfigures(1, 2)
    for place in (left, right.subplots()):
        assert evo.plot(evo.assess(short(), range(4, 10)), ax=place, path=tmp_path / "p.png").lines
    assert len(left.axes) == len(right.axes) == 1
