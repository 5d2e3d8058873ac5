"""Bidding zones go by their EIC, the 16-character code that ENTSO-E gives each area."""

from __future__ import annotations

import re

EIC_LENGTH = 16

_CODES = """
    AL 10YAL-KESH-----5  AT 10YAT-APG------L  BA 10YBA-JPCC-----D  BE 10YBE----------2
    BG 10YCA-BULGARIA-R  CH 10YCH-SWISSGRIDZ  CZ 10YCZ-CEPS-----N  DE 10YCB-GERMANY--8
    DK 10YDK-1--------W  EE 10Y1001A1001A39I  ES 10YES-REE------0  FI 10YFI-1--------U
    FR 10YFR-RTE------C  GR 10YGR-HTSO-----Y  HR 10YHR-HEP------M  HU 10YHU-MAVIR----U
    IE 10YIE-1001A00010  IT 10YIT-GRTN-----B  LT 10YLT-1001A0008Q  LU 10YLU-CEGEDEL-NQ
    LV 10YLV-1001A00074  MD 10Y1001A1001A990  ME 10YCS-CG-TSO---S  MK 10YMK-MEPSO----8
    NL 10YNL----------L  NO 10YNO-0--------C  PL 10YPL-AREA-----S  PT 10YPT-REN------W
    RO 10YRO-TEL------P  RS 10YCS-SERBIATSOV  SE 10YSE-1--------K  SI 10YSI-ELES-----O
    SK 10YSK-SEPS-----K  TR 10YTR-TEIAS----W  UA 10Y1001C--00003F  XK 10Y1001C--00100H
"""
#: The code that OpenRAO takes for each country.
EIC_OF_COUNTRY: dict[str, str] = dict(re.findall(r"(\S+) (\S+)", _CODES))
_COUNTRY_OF_EIC = {code: country for country, code in EIC_OF_COUNTRY.items()}

#: A signed sum of zones: each zone's EIC, with 1 or -1.
Boundary = tuple[tuple[str, float], ...]

_ZONE = r"\s*\{\s*([^{}\s]+)\s*\}\s*"
_BOUNDARY = re.compile(rf"\s*[+-]?{_ZONE}(?:[+-]{_ZONE})+")
_TERM = re.compile(rf"([+-]?){_ZONE}")


def boundary_of(text: str) -> Boundary:
    """Read a boundary such as `{FR}-{BE}`. Raise ValueError, with the reason, if it is none."""
    written = text.replace("−", "-").replace("–", "-")
    if not _BOUNDARY.fullmatch(written):
        raise ValueError("a boundary is a signed sum of two zones or more, such as `{FR}-{BE}`")
    return tuple(
        (_eic_of(zone), -1.0 if sign == "-" else 1.0) for sign, zone in _TERM.findall(written)
    )


def zone_name(code: str) -> str:
    """Return a zone as a message names it."""
    return f"{code} ({_COUNTRY_OF_EIC[code]})" if code in _COUNTRY_OF_EIC else code


def _eic_of(zone: str) -> str:
    if len(zone) != EIC_LENGTH and zone.upper() not in EIC_OF_COUNTRY:
        raise ValueError(f"`{zone}` is no country of ENTSO-E, and no EIC of 16 characters")
    return EIC_OF_COUNTRY.get(zone.upper(), zone)
