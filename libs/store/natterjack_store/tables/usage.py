"""Money is in billionths of a euro. No foreign keys: usage stays whole when a user is deleted."""

from datetime import datetime

from sqlalchemy import BigInteger, Double
from sqlmodel import Field, SQLModel

from natterjack_store.sql import UtcTime


class Amounts(SQLModel):
    requests: int = Field(default=0, sa_type=BigInteger)
    input_tokens: int = Field(default=0, sa_type=BigInteger)
    output_tokens: int = Field(default=0, sa_type=BigInteger)
    cost: int = Field(default=0, sa_type=BigInteger)


class UsageRow(Amounts, table=True):
    """One job. `requests` is 0 for one that failed before it used anything."""

    __tablename__ = "usage_records"

    job_id: str = Field(primary_key=True)
    attempt: int
    at: float = Field(sa_type=Double, index=True)
    user_id: int = Field(sa_type=BigInteger)
    key_id: str
    operation: str
    outcome: str
    model: str
    route: str
    cached_tokens: int = Field(sa_type=BigInteger)
    reasoning_tokens: int = Field(sa_type=BigInteger)
    units: int = Field(sa_type=BigInteger)
    estimated: bool
    team_id: str | None = None
    end_user: str | None = None
    tags: str | None = None  # with commas between them


class OpenJob(SQLModel, table=True):
    """A job that has started and has no bill yet, once for each worker that took it."""

    __tablename__ = "open_jobs"

    job_id: str = Field(primary_key=True)
    worker: str = Field(primary_key=True)
    at: float = Field(sa_type=Double)
    user_id: int = Field(sa_type=BigInteger)
    key_id: str
    operation: str


class UsageTotal(Amounts, table=True):
    __tablename__ = "usage_totals"

    account: str = Field(primary_key=True)  # see access.py
    period: str = Field(primary_key=True)  # total, a month such as 2026-12, or a day such as 2026-12-20
    last_used: datetime | None = Field(default=None, sa_type=UtcTime)


class UsageDay(Amounts, table=True):
    __tablename__ = "usage_days"

    day: str = Field(primary_key=True)
    user_id: int = Field(primary_key=True, sa_type=BigInteger)
    key_id: str = Field(primary_key=True)
    model: str = Field(primary_key=True)


class UsageSplit(Amounts, table=True):
    """`UsageDay` for the jobs that have a team, an end user or tags: once with no tag, and again under each tag."""

    __tablename__ = "usage_splits"

    day: str = Field(primary_key=True)
    user_id: int = Field(primary_key=True, sa_type=BigInteger)
    key_id: str = Field(primary_key=True)
    model: str = Field(primary_key=True)
    team_id: str = Field(primary_key=True)
    end_user: str = Field(primary_key=True)
    tag: str = Field(primary_key=True)


class Hold(SQLModel, table=True):
    """Money set aside for a job until the ledger has its bill, or the job's place in the line for that money."""

    __tablename__ = "holds"

    job_id: str = Field(primary_key=True)
    account: str = Field(primary_key=True, index=True)
    amount: int = Field(sa_type=BigInteger)
    running: int = 1
    expires: float = Field(sa_type=Double)
    reserved: int = Field(default=0, sa_type=BigInteger)  # `amount` at the start
    billed: int = 0  # 1 once `amount` is the real cost, and so is spent
    waiting_since: float | None = Field(default=None, sa_type=Double)


class AbsorbedCost(SQLModel, table=True):
    """What a provider billed for a try that the caller does not pay for, such as one that failed."""

    __tablename__ = "absorbed_costs"

    job_id: str = Field(primary_key=True)
    attempt: int = Field(primary_key=True)
    number: int = Field(primary_key=True)  # from 1; 0 is the attempt's own charge, when a later one replaced it
    day: str = Field(index=True)
    user_id: int = Field(sa_type=BigInteger)
    key_id: str
    model: str
    route: str
    cost: int = Field(sa_type=BigInteger)


class Counter(SQLModel, table=True):
    """A count that all replicas share, which starts again when it expires."""

    __tablename__ = "counters"

    name: str = Field(primary_key=True)
    count: int = Field(sa_type=BigInteger)
    expires: float = Field(sa_type=Double)
