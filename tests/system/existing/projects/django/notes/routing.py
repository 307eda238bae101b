from channels.auth import logout
from channels.generic.websocket import AsyncWebsocketConsumer
from django.urls import path


class FirstNote(AsyncWebsocketConsumer):
    async def connect(self):
        await self.accept()
        await self.receive("")

    async def receive(self, text_data):
        if text_data == "log out":
            await logout(self.scope)
        else:
            await self.send((await self.scope["user"].note_set.afirst()).text)


websocket_urlpatterns = [path("ws/notes/", FirstNote.as_asgi())]
