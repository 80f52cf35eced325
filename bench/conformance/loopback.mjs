// Loaded ahead of the suite's origin, which would otherwise offer its folder on every interface.
import { Server } from "node:http";

const listen = Server.prototype.listen;

Server.prototype.listen = function (port) {
  // An idle connection that closes just as a cache reuses it would fail a test by chance.
  this.keepAliveTimeout = 0;
  return listen.call(this, Number(port), "127.0.0.1");
};
