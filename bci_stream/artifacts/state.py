"""The layout of the detector's state. A few large arrays in place of many make its kernel cheaper to call."""

from typing import Final

HOP_S: Final = 0.1  # between two looks at the levels
HOPS: Final = 10  # that a level is the mean of

# Bands. FAST is above 30 Hz, WIDE is everything but alpha, and SLOW is the part of WIDE below 6 Hz.
FAST, WIDE, SLOW = range(3)
BANDS: Final = 3

# Rows of `bands`, shaped (rows, BANDS, channels). All but FACTOR and FLOOR are powers.
FACTOR, FLOOR, ENVELOPE, BASELINE, LIMIT, OVER, EXCESS, BAND_ROWS = range(8)

# Rows of `channels`, shaped (rows, channels). The times count samples.
USED, WATCHED, IS_EYE, BLINK_SHARE, STANDS_OUT, OVER_AT, TROUBLE_FROM, TROUBLE, NEIGHBOURS = range(9)
NEIGHBOUR_COUNT: Final = 4
CHANNEL_ROWS: Final = NEIGHBOURS + NEIGHBOUR_COUNT

# Rows of each hop in `sums`, shaped (HOPS, rows, channels), after the three bands. These are before re-referencing.
RHYTHM, RHYTHM_PRODUCT, OWN_FAST, MAINS, SUM_ROWS = range(BANDS, BANDS + 5)

# Places in `numbers`: settings, and then counters.
HOP_LENGTH, HAS_REFERENCE, IS_EEG, WHITE_RATIO, SPREAD, RELEVANCE, SMOOTHING = range(7)
COUNT, IN_HOP, SPOILT, FILLED, UPDATES, NOT_EEG, MUSCLE_ONLY, WIDESPREAD, MARKED, MARKED_AT, NUMBERS = range(9, 20)

# Sections of the filter bank.
NOTCHES, FAST_SECTIONS, WIDE_SECTIONS, SLOW_SECTIONS, RHYTHM_SECTIONS = (0, 2), (2, 6), (6, 9), (9, 10), (10, 12)
