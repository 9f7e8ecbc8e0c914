"""Tell codes from measurements, where reading them as numbers would merge or round them."""

import re
from collections import defaultdict
from collections.abc import Mapping

from ...warning import warn

_CODE = re.compile(r"\d+(?:[.,]\d+|[eE]\d+)?")
_CODE_NAME = re.compile(
    r"(?<![a-z])(?:(?:p|hh|pat|case|u?subj)?id|code|key|nr|unit|subj(?:ect)?|patient|participant"
    r"|person|household|family|animal|plot|site|cluster|group)(?![a-z])"
)


def are_codes(name: str, counts: Mapping[str, int]) -> bool:
    """Whether a column must stay text. `counts` has the number of rows for each cell."""
    by_value = defaultdict(list)
    for text in filter(_CODE.fullmatch, counts):
        by_value[float(text.replace(",", "."))].append(text)
    texts = [text for same in by_value.values() for text in same]
    largest = max(by_value, default=0)
    if largest == float("inf") or (largest >= 2**53 and all(map(str.isdigit, texts))):
        return True
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    is_named_so = bool(_CODE_NAME.search(words))
    if is_named_so and (rounded := [t for t in counts if re.fullmatch(r"\d[.,]\d+E\+1[1-9]", t)]):
        warn(
            f"Column {name!r} holds {rounded[0]!r}, which is how a spreadsheet rounds a long code, "
            "so units may have merged. Export the column again, formatted as text."
        )
    merged = [same for same in by_value.values() if len(same) > 1]
    if not merged:
        return False

    # 1.1 and 1.10 are one weight but two patients, so it takes more than that to call them codes.
    ends = {re.split("[.,]", text)[-1] for text in texts}
    has_counters = not any(re.fullmatch(r"0\d+", end) for end in ends) and not any(
        map(str.isdigit, texts)
    )
    counts_past_nine = has_counters and {"8", "9", "10", "11"} <= ends
    is_padded = any(re.match(r"0\d", text) for text in texts)
    # 7 and 7.0 are rather one code that two programs wrote.
    distinct = any(len({re.sub(r"[.,]0+$", "", text) for text in same}) > 1 for same in merged)
    has_letter = any("e" in text.lower() for same in merged for text in same)
    if is_padded or (distinct and (is_named_so or counts_past_nine)):
        return True
    recurs = any(all(counts[text] > 1 for text in same) for same in merged)
    if is_named_so or (distinct and recurs and (has_counters or has_letter)):
        warn(
            f"Column {name!r} holds {merged[0][0]!r} and {merged[0][1]!r}, which are read as one "
            "number. If they are different codes, put a letter before each code in the file."
        )
    return False
