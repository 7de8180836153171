// An OAuth server by oidc-provider, on the port given as the argument. It keeps nothing on disk.
const port = Number(process.argv[2]);

import(require.resolve("oidc-provider")).then(({ default: Provider }) => {
  const provider = new Provider(`http://localhost:${port}`, {
    clients: [
      {
        client_id: "aileron",
        application_type: "native",
        token_endpoint_auth_method: "none",
        redirect_uris: ["http://localhost/callback"],
        grant_types: ["authorization_code", "refresh_token"],
      },
    ],
    pkce: { required: () => true },
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    clockTolerance: 0,
    ttl: { AccessToken: 3 },
  });
  provider.on("grant.success", ({ body }) => console.log("issued", body.access_token, body.refresh_token));
  provider.listen(port, "127.0.0.1", () => console.log("ready"));
});
