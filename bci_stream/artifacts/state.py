"""The layout of the detector's state. A few large arrays in place of many make its kernel cheaper to call."""

from typing import Final

HOP_S: Final = 0.1  # between two looks at the levels
HOPS: Final = 10  # that a level is the mean of
QUIET_HOPS: Final = 15  # that end an electrode's trouble
FAR_FROM_EYES: Final = 0.25  # of a blink's power

# Bands. FAST is above 30 Hz, WIDE is everything but alpha, and SLOW is the part of WIDE below 6 Hz.
FAST, WIDE, SLOW = range(3)
BANDS: Final = 3

# Rows of `bands`, shaped (rows, BANDS, channels). All but FACTOR and FLOOR are powers.
FACTOR, FLOOR, ENVELOPE, BASELINE, LIMIT, OVER, EXCESS, BAND_ROWS = range(8)

# Rows of `channels`, shaped (rows, channels). The times count samples.
USED, WATCHED, REFERENCE_SHARE, LEFT_EYE, RIGHT_EYE, BLINK_SHARE = range(6)
STANDS_OUT, OVER_AT, TROUBLE_FROM, TROUBLE, FAST_SIZES, FAST_SQUARES, NEIGHBOURS = range(6, 13)
NEIGHBOUR_COUNT: Final = 4
CHANNEL_ROWS: Final = NEIGHBOURS + NEIGHBOUR_COUNT

# Rows of each hop in `sums`, shaped (HOPS, rows, channels), after the three bands. These are before re-referencing.
RHYTHM, RHYTHM_PRODUCT, OWN_FAST, MAINS, SUM_ROWS = range(BANDS, BANDS + 5)

# Places in `numbers`: settings, and then counters.
HOP_LENGTH, IS_EEG, WHITE_RATIO, RELEVANCE, SMOOTHING = range(5)
COUNT, IN_HOP, SPOILT, FILLED, UPDATES, NOT_EEG, MUSCLE_ONLY, SEEN_AT, HELD_UNTIL = range(7, 16)
MARKED, MARKED_FROM, MARKED_AT, NOT_EEG_MARKS, NUMBERS = range(16, 21)  # of the episode in progress

# Sections of the filter bank.
NOTCHES, FAST_SECTIONS, WIDE_SECTIONS, SLOW_SECTIONS, RHYTHM_SECTIONS = (0, 2), (2, 6), (6, 9), (9, 10), (10, 12)
