// node real_provider.mjs PACKAGE_FOLDER PORT SITE_URL CLIENT_SECRET
// Any password is right. Each start makes a new signing key and forgets every session.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { pathToFileURL } from 'node:url';

const [folder, port, site, secret] = process.argv.slice(2);
const { default: Provider } = await import(pathToFileURL(`${folder}/lib/index.js`));
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

const claimsOf = (login) => ({
  sub: login,
  preferred_username: login,
  email: `${login}@${login === 'outsider' ? 'other.test' : 'example.org'}`,
  email_verified: true,
  groups: login === 'mira' ? ['staff'] : [],
});

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [{
    client_id: 'wiki',
    client_secret: secret,
    redirect_uris: [`${site}/auth/callback/oidc`],
    post_logout_redirect_uris: [`${site}/auth/logout`],
    backchannel_logout_uri: `${site}/auth/backchannel/oidc`,
    backchannel_logout_session_required: true,
  }],
  claims: {
    email: ['email', 'email_verified'],
    groups: ['groups'],
    profile: ['preferred_username'],
  },
  cookies: { keys: [randomUUID()] },
  features: { backchannelLogout: { enabled: true } },
  findAccount: (ctx, login) => ({ accountId: login, claims: () => claimsOf(login) }),
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  pkce: { required: () => true },
});

provider.use(async (ctx, next) => {
  if (ctx.path === '/favicon.ico') {
    ctx.status = 204;
    return;
  }
  await next();
  // Its pages would load a font from another host.
  if (typeof ctx.body === 'string') ctx.body = ctx.body.replace(/@import url\(.*?\);/g, '');
});
provider.listen(Number(port), '127.0.0.1');
