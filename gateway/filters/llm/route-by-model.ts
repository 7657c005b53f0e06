import { localReply } from '../../engine/failure.ts';
import type { Filter } from '../../engine/filter.ts';
import { HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import { bodyCauses } from '../../services/format/request-body.ts';
import { screenTrailers, spellingsOf } from '../forgery.ts';
import { ownReply } from '../own-reply.ts';
import { endpointAfter } from './endpoint.ts';
import { type ChecksOf, listModels, matchModel, notFound } from './model-list.ts';
import { readPrompt } from './prompt.ts';
import { llmCauses } from './refusals.ts';
import { MODEL_HEADER } from './routes.ts';

const LISTING = /\/v\d\w*\/models(?:\/([^:]+))?\/?$/;
const FITS_A_HEADER = /^[!-~]{1,2048}$/;
const isModelHeader = spellingsOf([MODEL_HEADER]);
const restartReply = ownReply('route_by_model', 307);

function hasBackends({ hop: { route } }: Request): boolean {
  return route.config.rules[route.ruleIndex]?.backends.length !== 0;
}

/** The built-in filter `route-by-model`. What names no model goes to the rule's own backends, if it has any. */
export function routeByModel(checksOf: ChecksOf): Filter {
  return async (request, next) => {
    if (request.hop.access === 'preflight') return next(request);
    if (request.tunnel !== undefined)
      return localReply(llmCauses.webSocket, 'Calls are routed by their model here, so use HTTP and no WebSocket');
    const listing = request.method === 'GET' || request.method === 'HEAD' ? LISTING.exec(request.path) : null;
    if (listing !== null) return listModels(request, listing[1], checksOf);

    const endpoint = endpointAfter([], request);
    const { models, fault } = await readPrompt(request, endpoint, true);
    if (fault !== undefined) return localReply(fault.cause, fault.message);
    // Vertex counts tokens under a name of its own, for the model of the body.
    const named = models.filter((name) => name !== 'count-tokens').map((name) => name.replace(/^models\//, ''));
    const [model, other] = new Set(named);
    if (other !== undefined) return localReply(bodyCauses.unreadable, 'The URL and the body name different models');
    if (model === undefined)
      return hasBackends(request) ? next(request) : localReply(llmCauses.modelNotFound, 'The request names no model');
    if (!FITS_A_HEADER.test(model) || matchModel(request, model) === undefined) return notFound(model);

    screenTrailers(request, isModelHeader);
    const response = restartReply(new HeaderList());
    const { body, headers } = request;
    const handover = { body, bodyHeaders: headers, header: [MODEL_HEADER, model] as const };
    response.restart = { location: request.url, handover };
    return response;
  };
}
