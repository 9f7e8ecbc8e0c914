"""Tell codes from measurements, where reading them as numbers would merge or round them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from lqmix_pm.warning import warn

_CODE = re.compile(r"[-+]?\d+(?:[.,]\d*|[eE]\d{1,6})?")
_THOUSANDS = re.compile(r"[1-9]\d?\d?[.,]000")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[eE]\+(?:1[1-9]|2\d)")
# The last word decides: a patient_id is a code, and a patient_weight is not.
_CODE_NAME = re.compile(
    r"^id(?![a-z])|(?<![a-z])(?<!per.)"
    r"(?:(?:p|u|hh|pat|case|rec|u?subj|subject|patient|person|study)?id|identifier|code|key|nr|unit"
    r"|subj(?:ect)?|patient|participant|person|individual|child|pupil|student|household|family"
    r"|animal|firm|plot|site|cluster|group)(?:.?(?:no|num|number))?[\W\d]*$"
)


def is_code_name(name: str) -> bool:
    return bool(_CODE_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def are_codes(name: str, counts: Mapping[str, int], is_first: bool) -> bool:
    """Whether a column must stay text. `counts` has the number of rows for each cell."""
    is_named_so = is_code_name(name)
    if is_named_so and (rounded := next(filter(_ROUNDED.fullmatch, counts), None)):
        warn(
            f"Column {name!r} holds {rounded!r}, which is how a spreadsheet rounds a long code, "
            "so units may have merged. Export the column again, formatted as text."
        )
    texts = [text for text in counts if _CODE.fullmatch(text) and not _THOUSANDS.fullmatch(text)]
    by_value = defaultdict(list)
    for text in texts:
        by_value[float(text.replace(",", "."))].append(text)
    largest = max(map(abs, by_value), default=0)
    is_whole = all(text.lstrip("+-").isdigit() for text in texts)
    if largest == float("inf") or (largest >= 2**53 and is_whole):
        return True
    merged = [same for same in by_value.values() if len(same) > 1]
    if not merged:
        return False

    # 1.1 and 1.10 are one weight but two patients, so it takes more than that to call them codes.
    if any(re.match(r"0\d", text) for text in texts):
        return True
    # 7 and 7.0 are rather one code that two programs wrote.
    distinct = [same for same in merged if len({re.sub(r"[.,]0*$", "", t) for t in same}) > 1]
    ends = {re.split("[.,]", text)[-1] for text in texts}
    has_counters = not any(re.fullmatch(r"0\d+", end) for end in ends) and not any(
        map(str.isdigit, texts)
    )
    if distinct and (is_named_so or (has_counters and {"8", "9", "10", "11"} <= ends)):
        return True
    loses_digits = any(len({Decimal(t.replace(",", ".")) for t in same}) > 1 for same in distinct)
    has_letter = any("e" in text.lower() for same in distinct for text in same)
    recurs = any(all(counts[text] > 1 for text in same) for same in distinct)
    is_unit = is_named_so or (is_first and distinct)
    if is_unit or has_letter or (recurs and (has_counters or loses_digits)):
        one, other, *_ = (distinct or merged)[0]
        warn(
            f"Column {name!r} holds {one!r} and {other!r}, which are read as one number. If they "
            "are different codes, put a letter before each code in the file."
        )
    return False
