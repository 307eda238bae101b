import bcrypt
from sqlalchemy.orm import Mapped, mapped_column, relationship

from notebook.models.meta import Base


class User(Base):
    __tablename__ = "users"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str]
    password_hash: Mapped[str | None]
    notes = relationship("Note", order_by="Note.id")

    def set_password(self, password):
        # Few rounds, to keep the tests quick.
        self.password_hash = bcrypt.hashpw(password.encode(), bcrypt.gensalt(4)).decode()

    def has_password(self, password):
        return bcrypt.checkpw(password.encode(), self.password_hash.encode())
