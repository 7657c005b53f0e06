"""Django's usual ways to hand a file to the proxy. Takes the files' folder, and prints its port."""
import sys
from urllib.parse import quote

from django.conf import settings
from django.core.servers.basehttp import run
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
from django.utils.http import content_disposition_header
from django_sendfile import sendfile

settings.configure(
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=["django.middleware.common.CommonMiddleware"],
    LOGGING_CONFIG=None,
    SENDFILE_BACKEND="django_sendfile.backends.nginx",
    SENDFILE_ROOT=sys.argv[1],
    SENDFILE_URL="/vault",
)


def by_hand(request, spell):
    name = request.GET["name"]
    response = HttpResponse()
    response["Content-Type"] = ""
    response["Content-Disposition"] = content_disposition_header(True, name)
    response["X-Accel-Redirect"] = "/vault/" + spell(name)
    return response


urlpatterns = [
    path("app/plain", by_hand, {"spell": str}),
    path("app/quoted", by_hand, {"spell": quote}),
    path("app/sendfile2", lambda request: sendfile(request, request.GET["name"], attachment=True)),
]

run("127.0.0.1", 0, get_wsgi_application(), threading=True, on_bind=lambda port: print(port, flush=True))
