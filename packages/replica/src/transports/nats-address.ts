// A target's URL and options, as the NATS client wants them. No message here quotes the URL.
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { invalid, optionalCount, requireKnownOptions, TreeringError } from '@treering/core';
import type { NatsOptions } from '../base/api';
import { codeOf } from '../base/errors';

const TEXT_OPTIONS = [
  'user',
  'password',
  'token',
  'credsFile',
  'caFile',
  'certFile',
  'keyFile',
] as const;
const URL_PARTS = /^(nats|tls):\/\/(?:(.*)@)?([^@/]+)\/([\w-]{1,100})$/is;
const SERVER = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i;
const MOST_COPIES = 5;

export interface NatsAddress {
  /** The URL without its secrets. */
  readonly name: string;
  readonly servers: string[];
  readonly feed: string;
  readonly login: { user?: string; pass?: string; token?: string };
  readonly copies: number | undefined;
  /** Anew for each connection, as logins and certificates are renewed in place. */
  readFiles(): NatsFiles;
}

interface NatsFiles {
  readonly creds: Uint8Array | undefined;
  readonly tls:
    | { ca?: string; cert?: string; key?: string; checkServerIdentity: typeof checkServerIdentity }
    | undefined;
}

export function natsAddressOf(url: string, given: NatsOptions = {}): NatsAddress {
  if (typeof given !== 'object') throw invalid('the option nats must be an object');
  const options = requireKnownOptions(given, [...TEXT_OPTIONS, 'copies'], 'the options in nats');
  for (const name of TEXT_OPTIONS) {
    if (options[name] !== undefined && typeof options[name] !== 'string')
      throw invalid(`nats.${name} must be a string`);
  }
  const copies = optionalCount(options.copies, 'copies');
  if (copies !== undefined && (copies < 1 || copies > MOST_COPIES))
    throw invalid(`copies must be from 1 to ${MOST_COPIES}, not ${copies}`);

  const [, scheme, userInfo, hosts = '', feed] = URL_PARTS.exec(url) ?? [];
  const servers = hosts.split(',');
  if (!servers.every(isServer) || /,(nats|tls):\/\//i.test(url)) {
    throw invalid(
      'a NATS target has the form nats://host:port/name, or nats://a:port,b:port/name for ' +
        'several servers. The name is made of letters, digits, - and _',
    );
  }
  const [ca, cert, key, creds] = (['ca', 'cert', 'key', 'creds'] as const).map((what) =>
    readerOf(options, what),
  );
  if ((cert === undefined) !== (key === undefined))
    throw invalid('a client certificate and its key go together; give both files');
  const needsTls = scheme.toLowerCase() === 'tls' || (ca ?? cert) !== undefined;
  const checkServerIdentity = identityCheck(servers);
  const { user, password: pass, token } = options;
  return {
    name: `${scheme}://${hosts}/${feed}`,
    servers,
    feed,
    login: userInfo === undefined ? { user, pass, token } : loginOf(userInfo),
    copies,
    readFiles: (): NatsFiles => ({
      creds: creds && Buffer.from(creds()),
      tls: needsTls ? { ca: ca?.(), cert: cert?.(), key: key?.(), checkServerIdentity } : undefined,
    }),
  };
}

function isServer(server: string): boolean {
  const [, host, port = '1'] = SERVER.exec(server) ?? [];
  return host !== undefined && Number(port) >= 1 && Number(port) < 2 ** 16;
}

/**
 * At an IP address, be it given or named by the cluster, the client would check the certificate
 * against the name "localhost".
 */
function identityCheck(servers: readonly string[]): typeof checkServerIdentity {
  const hosts = servers.map((server: string) =>
    server.toLowerCase().replace(/^\[|\]?(:\d+)?$/g, ''),
  );
  return (name: string, certificate: PeerCertificate): Error | undefined => {
    const wanted = name === 'localhost' ? hosts : [name];
    const errors = wanted.map((host: string) => checkServerIdentity(host, certificate));
    return errors.includes(undefined) ? undefined : errors[0];
  };
}

function loginOf(userInfo: string): NatsAddress['login'] {
  const colon = userInfo.indexOf(':');
  try {
    if (colon < 0) return { token: decodeURIComponent(userInfo) };
    const [user, pass] = [userInfo.slice(0, colon), userInfo.slice(colon + 1)];
    return { user: decodeURIComponent(user), pass: decodeURIComponent(pass) };
  } catch {
    throw invalid('the credentials in the NATS URL have a % that starts no escape; write it %25');
  }
}

/** A file that cannot be read again, such as a pipe, keeps the text that it had. */
function readerOf(
  options: NatsOptions,
  what: 'creds' | 'ca' | 'cert' | 'key',
): (() => string) | undefined {
  const given = options[`${what}File`];
  if (given === undefined) return undefined;
  const path = resolve(given);
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    // Node's error quotes the path, which by mistake may be the secret itself.
    const [name, code] = [`${what}File (NATS_${what.toUpperCase()})`, String(codeOf(error))];
    throw new TreeringError('IO', `${name} must be the path of a file that can be read: ${code}`);
  }
  return (): string => {
    try {
      if (statSync(path).isFile()) text = readFileSync(path, 'utf8') || text;
    } catch {
      // It may be in the middle of being replaced.
    }
    return text;
  };
}
