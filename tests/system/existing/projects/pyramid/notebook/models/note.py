from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from notebook.models.meta import Base


class Note(Base):
    __tablename__ = "notes"

    id: Mapped[int] = mapped_column(primary_key=True)
    owner_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    text: Mapped[str]
