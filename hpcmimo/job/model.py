"""What every form of the table [channel] has."""

from typing import ClassVar

from hpcmimo.job.fields import Table


class Channel(Table):
    model: str
    random: ClassVar[bool] = False
    positioned: ClassVar[bool] = True
