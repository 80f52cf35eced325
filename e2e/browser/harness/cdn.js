// A CDN of the least helpful kind: nginx keeps every reply for an hour, ignores the query, answers HEAD itself, and
// passes no other method.
import { chmod, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startRelay } from "./relay.js";
import { freePort, startProcess } from "./servers.js";

/** `guard` is nginx config for the requests for media. The relay counts what the CDN sends. */
export async function cdnFor(t, site, guard = "", { passesPost = false } = {}) {
  const [port, home] = [await freePort(), await mkdtemp(join(tmpdir(), "cdn-"))];
  await chmod(home, 0o755);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  await writeFile(
    join(home, "nginx.conf"),
    `daemon off; master_process off; pid pid; error_log stderr notice; events {}
    http {
      log_format sent '$bytes_sent';
      access_log sent.log sent; ${temporary.join(" ")}
      proxy_cache_path cache keys_zone=media:1m;
      proxy_http_version 1.1;
      proxy_set_header Host $http_host;
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection $http_connection;
      server {
        listen 127.0.0.1:${port};
        if ($request_method !~ ^(GET|HEAD${passesPost ? "|POST" : ""})$) { return 403; }
        location / { proxy_pass ${site.url}; }
        location /media/ {
          ${guard}
          proxy_pass ${site.url};
          proxy_cache media;
          proxy_cache_key $uri;
          proxy_cache_valid any 1h;
          proxy_ignore_headers Cache-Control Expires;
        }
      }
    }`,
  );
  const nginx = await startProcess("/usr/sbin/nginx", ["-p", home, "-c", "nginx.conf", "-e", "stderr"], {
    ready: /getrlimit/,
  });
  const relay = await startRelay(port);
  t.after(async () => {
    await relay.close();
    await nginx.close();
    await rm(home, { recursive: true, force: true });
  });
  /** What nginx says that it has sent, in the replies that are over. */
  const loggedBytes = async () =>
    (await readFile(join(home, "sent.log"), "utf8")).split("\n").reduce((sum, line) => sum + Number(line), 0);
  return { url: `http://127.0.0.1:${relay.port}`, relay, loggedBytes };
}
