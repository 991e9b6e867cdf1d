"""The second stages that `method=` can name, and a comparator's."""

from hdcate._second_stage.smoothers.base import Smoother
from hdcate._second_stage.smoothers.lee_okui_whang import LOW
from hdcate._second_stage.smoothers.paper import PAPER
from hdcate._second_stage.smoothers.pooled import POOLED
from hdcate._settings import LEE_OKUI_WHANG

SMOOTHERS: dict[str, Smoother] = {"pooled": POOLED, "paper": PAPER, LEE_OKUI_WHANG: LOW}
