"""PAGE09, the eight-region model of Chris Hope, University of Cambridge."""

from iamkit_page._metrics import PageScc, PageTotals
from iamkit_page._page import Page09

__all__ = ["Page09", "PageScc", "PageTotals"]
