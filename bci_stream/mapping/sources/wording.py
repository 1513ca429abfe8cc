"""What the terminal and the report say of a source map, from its document."""

from bci_stream.errors import counted
from bci_stream.mapping.sources.clusters import ALPHA
from bci_stream.mapping.summaries import Document, Table, mni, number

PLACE_CAVEAT = (
    "A p belongs to its whole cluster: it shows that the conditions differ, and not that they do at any one place or "
    "within that outline."
)
_MOST_INSIGNIFICANT = 3


def significant_clusters(document: Document) -> list[Document]:
    return [cluster for cluster in document["clusters"] if cluster["significant"]]


def is_negative(document: Document) -> bool:
    """Whether a test was asked for, and found nothing."""
    return bool(document["test"]) and not significant_clusters(document)


def p_text(p: float) -> str:
    return f"{p:.2g}" if abs(p - ALPHA) > 0.001 else f"{p:.3g}"


def at(place: Document) -> str:
    """For a place on the cortex."""
    return f"in the {place['label']} (MNI {mni(place)})"


def _sample(test: Document) -> str:
    if test["over"] == "people":
        return f"{test['counts'][0]} people"
    if test["paired"]:
        return f"{counted(test['counts'][0], 'trial')} with their own baselines"
    return f"{counted(test['counts'][0], 'trial')} against {test['counts'][1]}"


def sources_verdict(document: Document) -> tuple[str, str]:
    test, found = document["test"], significant_clusters(document)
    if not test:
        why = "--evoked gives one average" if document["baseline"] else "there is no baseline"
        return (
            f"The strongest source is {at(document['cortex']['strongest'])}.",
            f"Nothing was tested, since {why}. Even noise has a strongest source.",
        )
    what = test["change"].replace("any", "change")
    if not found:
        headline = f"No significant {what} in power."
        if test["least_p"] >= ALPHA:
            return headline, f"None could be: {_sample(test)} are too few to reach p < {ALPHA}. Add {test['over']}."
        clusters = document["clusters"]
        best = f"the best cluster has p = {p_text(clusters[0]['p'])}" if clusters else "no cluster forms at all"
        return headline, f"Over {_sample(test)}, {best}. That does not show that there is no effect."
    moves = " and ".join(sorted({f"{cluster['direction']}s" for cluster in found}))
    first, which = found[0], "the largest" if found[1:] else "it"
    return (
        f"Power {moves} significantly, in {counted(len(found), 'cluster')}.",
        f"Over {_sample(test)}, {which} is a {first['direction']} with p = {p_text(first['p'])}. It covers "
        f"{_share(first)} of the cortex, and peaks {at(first)}. {test['caveat'] or PLACE_CAVEAT}",
    )


def _share(cluster: Document) -> str:
    return f"{cluster['share_of_cortex']:.0%}" if cluster["share_of_cortex"] >= 0.01 else "under 1%"


def cluster_table(document: Document) -> Table:
    """Empty if the observations are too few for any to be significant, as their effect sizes then mean nothing."""
    could_be = document["test"] and document["test"]["least_p"] < ALPHA
    shown = document["clusters"][: len(significant_clusters(document)) + _MOST_INSIGNIFICANT] if could_be else []
    return ("Cluster", "p", "Significant", "Sources", "Change", "Cohen's d", "Peak", "MNI, mm"), [
        [
            str(rank),
            p_text(cluster["p"]),
            "yes" if cluster["significant"] else "no",
            str(cluster["sources"]),
            number(cluster["change"], "+.0%"),
            number(cluster["effect_size"], "+.2f"),
            cluster["label"],
            mni(cluster),
        ]
        for rank, cluster in enumerate(shown, 1)
    ]


def method_text(document: Document) -> str:
    test = document["test"]
    kind = "the signs of differences" if test["paired"] else "the trials' conditions"
    sides = "two-sided" if test["change"] == "any" else f"one-sided, for a {test['change']}"
    return (
        f"MNE's cluster permutation test of log power on the cortex, over {_sample(test)}: {sides}, with "
        f"{test['permutations']} permutations of {kind} and seed {test['seed']}. Neighbouring sources beyond "
        f"t = {test['threshold_t']:.2f} form a cluster, whose mass is the sum of their t. p is corrected for the "
        "whole cortex, but not for other bands, windows or directions that were tried."
    )


def error_text(document: Document) -> str:
    error = document["position_error_mm"]
    electrodes = min(person["electrodes"] for person in document["people"])
    if not error:
        return f"With {electrodes} electrodes a peak is as right as the head model and the measured positions are."
    is_own = document["head"] not in ("template", "sphere")
    model, cause = ("this head", "cap") if is_own else (f"the {document['head']} head", "head and cap")
    return (
        f"With these {electrodes} electrodes and {model}, expect a peak to be about {error['median']:.0f} mm off, and "
        f"{error['percentile_95']:.0f} mm or more one time in twenty. Those are the errors of single, noiseless "
        f"sources simulated in a different {cause}. So a name may be that of a neighbouring gyrus."
    )


def place_cells(place: Document) -> list[str]:
    change = [] if place["change"] is None else [number(place["change"], "+.0%")]
    return [place["label"], mni(place), place["area"] or "–", number(place["power"]), *change]


def place_headings(document: Document) -> list[str]:
    contrasted = document["cortex"]["strongest"]["change"] is not None
    return ["Name", "MNI, mm", "Area", "Power", *(["Change"] if contrasted else [])]


def extreme_table(document: Document) -> Table:
    """Empty after a test that found nothing, as the extremes are then those of chance."""
    contrasted = document["cortex"]["strongest"]["change"] is not None
    return ("Untested" if document["test"] else "Mean over time", *place_headings(document)), [
        [f"{space.capitalize()}, {extreme}", *place_cells(document[space][extreme])]
        for space in (() if is_negative(document) else ("cortex", "grid"))
        for extreme in (("maximum", "minimum") if contrasted else ("maximum",))
    ]
