"""The figure of `ibm bench`."""

from matplotlib.figure import Figure

from ibm.plots.style import colour, literal, new_figure, styled
from ibm.simulation.speed import Speed


@styled
def plot_speed(speed: Speed) -> Figure:
    figure = new_figure(2.6)
    figure.suptitle(literal(speed.model.name), x=0.01, ha="left")
    cost, memory, threads = figure.subplots(1, 3)
    for axes, column, label in [
        (cost, "ns_per_event", "CPU time of an event (ns)"),
        (memory, "memory_mb", "memory (MB)"),
    ]:
        axes.semilogx(speed.sizes["system_size"], speed.sizes[column], "o-", color=colour(0), clip_on=False)
        axes.set(xlabel="system size", ylabel=label, ylim=(0, None))
    counts = speed.threads["threads"]
    threads.plot(counts, counts, "--", color="grey", label="ideal")
    threads.plot(counts, speed.threads["speed_up"], "o-", color=colour(0), label="measured")
    threads.set(xlabel="threads", ylabel="speed-up", xticks=counts, ylim=(0, None))
    threads.legend()
    return figure
